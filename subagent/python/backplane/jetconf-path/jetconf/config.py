"""The settings of Jetconf's YAML file. A back end reads its own sections from `CFG.root`."""

from typing import Any

from .errors import JetconfInitError


class JcConfig:
    def __init__(self) -> None:
        self.glob: dict[str, Any] = {
            "TIMEZONE": "GMT",
            "LOG_LEVEL": "info",
            "PERSISTENT_CHANGES": True,
            "VALIDATE_TRANSACTIONS": True,
            "DATA_JSON_FILE": "data.json",
        }
        self.http: dict[str, Any] = {"API_ROOT": "/restconf"}
        self.nacm: dict[str, Any] = {"ENABLED": True, "ALLOWED_USERS": []}
        self.root = {"GLOBAL": self.glob, "HTTP_SERVER": self.http, "NACM": self.nacm}

    def load_file(self, file_path: str) -> None:
        try:
            import yaml  # type: ignore[import]
        except ImportError:
            raise JetconfInitError(f"{file_path} needs the package python3-yaml") from None
        try:
            with open(file_path, "rb") as file:
                sections = yaml.safe_load(file) or {}
        except (OSError, yaml.YAMLError, RecursionError) as error:
            raise JetconfInitError(f"cannot read {file_path}: {error}") from None
        if not isinstance(sections, dict):
            raise JetconfInitError(f"{file_path} must hold sections, such as GLOBAL:")
        for name, settings in sections.items():
            if not isinstance(settings or {}, dict):
                raise JetconfInitError(f"{file_path}: the section {name} must hold NAME: VALUE")
            self.root.setdefault(name, {}).update(settings or {})


CFG = JcConfig()
