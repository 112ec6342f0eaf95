"""The YAML file of `serve --config`. The tags `!env` and `!file` keep secrets out of it."""

import os
from pathlib import Path

import yaml
from pydantic import ValidationError

from tocsin.domain.config.service import Config
from tocsin.domain.config.tokens import Token
from tocsin.domain.errors import InputError
from tocsin.domain.validation import describe_invalid


def load_config(file: Path | None, admin_token: str | None = None) -> Config:
    config = _read(file) if file else Config()
    if admin_token is None:
        return config
    try:
        admin = Token(token=admin_token, scopes=["admin"])
    except ValidationError as error:
        raise InputError(describe_invalid(error, "flag")) from None
    return config.model_copy(update={"tokens": [*config.tokens, admin]})


def _read(file: Path) -> Config:
    try:
        return Config.model_validate(yaml.load(file.read_bytes(), _loader_for(file)) or {})
    except OSError as error:
        raise InputError(f"cannot read {error.filename or file}: {error.strerror}") from None
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}," if error.problem_mark else ""
        # What follows a quote is the file's own text, which may be a secret.
        problem = str(error.problem)
        cause = problem.partition(" '")[0] if "tag" in problem or "alias" in problem else problem
        raise InputError(f"{file}{line} is not valid YAML: {cause}") from None
    except (yaml.YAMLError, UnicodeError):
        raise InputError(f"{file} is not text in UTF-8 or UTF-16: save it as UTF-8") from None
    except ValidationError as error:
        raise InputError(f"{file}: {describe_invalid(error, 'key')}") from None


def _loader_for(file: Path) -> type[yaml.SafeLoader]:
    class Loader(yaml.SafeLoader):
        def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict:  # type: ignore[type-arg]
            # YAML lets the last of two keys win, which could drop tokens or rules unseen.
            seen = set()
            for key, _ in node.value:
                if isinstance(key, yaml.ScalarNode):
                    if key.value in seen:
                        raise InputError(
                            f"{file}, line {key.start_mark.line + 1}, repeats the key {key.value!r}"
                        )
                    seen.add(key.value)
            return super().construct_mapping(node, deep)

    def from_environment(_: Loader, node: yaml.Node) -> str:
        if not (value := os.environ.get(str(node.value))):
            raise InputError(f"{file} needs the environment variable {node.value}")
        return value

    def from_file(_: Loader, node: yaml.Node) -> str:
        return (file.parent / str(node.value)).read_text("utf-8-sig").strip()

    Loader.add_constructor("!env", from_environment)
    Loader.add_constructor("!file", from_file)
    return Loader
