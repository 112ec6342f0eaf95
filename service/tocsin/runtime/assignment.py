"""What the supervisor tells each process that it starts."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from tocsin.domain.config.service import Config

Role = Literal["api", "detect", "refit", "notify"]


class Assignment(BaseModel):
    role: Role
    redis_url: str
    config: Config
    listener: int | None  # the file descriptor of the API's socket
    has_workers: bool
    data_folder: Path | None = None  # of the embedded store
