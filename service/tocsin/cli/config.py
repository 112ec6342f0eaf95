"""The YAML file of `serve --config`."""

from pathlib import Path

import yaml
from pydantic import ValidationError

from tocsin.domain.config import Config
from tocsin.domain.errors import InputError
from tocsin.domain.settings import describe_invalid


def load_config(file: Path | None) -> Config:
    if file is None:
        return Config()
    try:
        return Config.model_validate(yaml.safe_load(file.read_bytes()) or {})
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}," if error.problem_mark else ""
        raise InputError(f"{file}{line} is not valid YAML: {error.problem}") from None
    except yaml.YAMLError:
        raise InputError(f"{file} is not text in UTF-8 or UTF-16: save it as UTF-8") from None
    except ValidationError as error:
        raise InputError(f"{file}: {describe_invalid(error, 'key')}") from None
