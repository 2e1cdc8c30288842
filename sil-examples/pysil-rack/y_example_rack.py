"""The callbacks of example-rack, as PY-SIL declares them."""

from pysil.module import PYSILModuleBase


class PYSILModuleExampleRackBase(PYSILModuleBase):
    config = {
        "module_name": "example-rack",
        "callbacks": [
            {
                "path": "/rk:rack/outlet",
                "cb_edit3": "edit_outlet",
                "lvl": 3,
                "keys": [{"name": "number", "pname": "number", "type": "uint8", "lvl": 3}],
            },
            {
                "path": "/rk:rack/outlet/load",
                "cb_get2": "get_load",
                "lvl": 4,
                "keys": [{"name": "number", "pname": "socket", "type": "uint8", "lvl": 3}],
            },
            {
                "path": "/rk:rack/outlet/cycle",
                "cb_action_validate": "action_validate_cycle",
                "cb_action_invoke": "action_invoke_cycle",
            },
            {"path": "/rk:environment", "cb_get2": "get_environment"},
            {"path": "/rk:environment/fan-speed", "cb_get2": "get_fan_speed"},
            {"path": "/rk:environment/feed", "cb_get2": "get_feed"},
            {"path": "/rk:environment/sensor", "cb_get2": "get_sensor"},
            {"path": "/rk:environment/supply", "cb_get2": "get_supply"},
            {
                "path": "/rk:self-test",
                "cb_validate": "validate_self_test",
                "cb_invoke": "invoke_self_test",
            },
            {"stream": "diagnostics", "cb_stream": "stream_diagnostics"},
        ],
    }
