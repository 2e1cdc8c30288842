"""Starts a back end package."""

import importlib
import logging
import os
from pathlib import Path
from types import ModuleType
from typing import Any, Optional

from yangson.datamodel import DataModel
from yangson.instance import InstanceNode

from backplane import Sil
from backplane._source import StartError, definition, located

from . import config
from .data import BaseDatastore, JsonDatastore
from .handler_list import NACM

_REGISTRARS = {
    "usr_conf_data_handlers": "register_conf_handlers",
    "usr_state_data_handlers": "register_state_handlers",
    "usr_op_handlers": "register_op_handlers",
    "usr_action_handlers": "register_action_handlers",
    "us_action_handlers": "register_action_handlers",
}


def _part(package: ModuleType, name: str) -> Optional[ModuleType]:
    exists = Path(package.__path__[0], name + ".py").exists()
    return importlib.import_module(f"{package.__name__}.{name}") if exists else None


def _member(module: ModuleType, name: str) -> Any:
    if not hasattr(module, name):
        raise StartError(f"{module.__file__}:1: the module lacks {name}")
    return getattr(module, name)


def _load(sil: Sil, ds: BaseDatastore) -> None:
    given = ds.load()
    if given is not None:
        ds.set_data_root(given if isinstance(given, InstanceNode) else ds.get_dm().from_raw(given))
    ds.is_loading = False
    if ds.loaded is None:
        return
    is_default = isinstance(ds, JsonDatastore) and type(ds).load is JsonDatastore.load
    with located(getattr(ds, "json_file") if is_default else definition(type(ds))):
        first = dict(ds.loaded.raw_value())
        if first.pop(f"{NACM}:nacm", None):
            logging.warning(
                "the NACM rules in the back end's data are left out; load them in the server"
            )
        first = ds.get_dm().schema.without_state(first)
        sil.offer_initial_config(first)
    ds.handlers.modules |= {sil.schema("/" + name).module for name in first}
    sil.replay_begin(lambda: setattr(ds, "loaded", None))


def _save_after_commits(sil: Sil, ds: BaseDatastore) -> None:
    committed: set[str] = set()
    sil.stage("commit-complete")(lambda context: committed.add(context.transaction_id))
    sil.stage("rollback-complete")(lambda context: committed.discard(context.transaction_id))

    @sil.stage("transaction-complete")
    def save(context: Any) -> None:
        is_due = context.transaction_id in committed and not context.replay
        committed.clear()
        if is_due:
            ds.save()


def _configure(folder: Path) -> str:
    """Reads the settings, and returns the name of the data file."""
    config.CFG.glob["DATA_JSON_FILE"] = str(folder / "data.json")
    own = folder / "config.yaml"
    if settings := os.environ.get("JETCONF_CONFIG") or (str(own) if own.exists() else ""):
        config.CFG.load_file(settings)
    return os.environ.get("JETCONF_DATA_JSON_FILE") or str(config.CFG.glob["DATA_JSON_FILE"])


def adapt(package: ModuleType) -> Sil:
    file = _configure(Path(package.__path__[0]))
    registrars = [
        _member(module, function)
        for name, function in _REGISTRARS.items()
        if (module := _part(package, name))
    ]
    storage, life = _part(package, "usr_datastore"), _part(package, "usr_init")
    datastore = _member(storage, "UserDatastore") if storage else JsonDatastore
    sil = Sil()

    @sil.init
    def start() -> None:
        ds = datastore(DataModel(sil), *([file] if issubclass(datastore, JsonDatastore) else []))
        _load(sil, ds)
        for register in registrars:
            register(ds)
        ds.handlers.finish()
        if datastore.save is not BaseDatastore.save:
            _save_after_commits(sil, ds)
        getattr(life, "jc_startup", lambda: None)()
        sil.cleanup(getattr(life, "jc_end", lambda: None))

    return sil
