"""A rack, with each kind of PY-SIL callback."""

from collections import Counter
from typing import Any

from pysil import AGT_CBTYP_T, GETCB_MODE_T, OP_EDITOP_T, STATUS_T
from pysil.module import (
    SILCbActionInvoke,
    SILCbActionValidate,
    SILCbEdit,
    SILCbGet,
    SILCbInvoke,
    SILCbValidate,
)
from y_example_rack import PYSILModuleExampleRackBase

MOST_WATTS = 2000
SENSORS = [(row, column) for row in (1, 2) for column in (1, 2, 3)]


class PYSILModuleExampleRack(PYSILModuleExampleRackBase):
    def __init__(self) -> None:
        self.watts: dict[int, int] = {}
        self.cycles: Counter[int] = Counter()
        self.test_timer = 0

    def edit_outlet(self, silcb: SILCbEdit) -> STATUS_T:
        number = silcb.local_keys["number"]
        self.log(f"{AGT_CBTYP_T(silcb.cbtyp).name} {OP_EDITOP_T(silcb.editop).name} {number}")
        deleted = silcb.editop == OP_EDITOP_T.OP_EDITOP_DELETE
        watts = 0 if deleted else silcb.update_json["limits"]["watts"]
        if silcb.cbtyp == AGT_CBTYP_T.AGT_CB_VALIDATE and watts > MOST_WATTS:
            return STATUS_T.ERR_NCX_INVALID_VALUE
        if silcb.cbtyp == AGT_CBTYP_T.AGT_CB_COMMIT:
            self.watts[number] = watts
            if deleted:
                del self.watts[number]
        return STATUS_T.NO_ERR

    def get_load(self, silcb: SILCbGet) -> STATUS_T:
        watts = self.watts.get(silcb.ancestor_keys["socket"])
        if watts is None:
            return STATUS_T.ERR_NCX_NO_INSTANCE
        return silcb.add_return_data(data=watts // 2)

    def get_environment(self, silcb: SILCbGet) -> STATUS_T:
        return silcb.add_return_data(data={"outlets": len(self.watts)})

    def get_fan_speed(self, silcb: SILCbGet) -> STATUS_T:
        return silcb.add_return_data(data=[1200, 1200, 900])

    def get_feed(self, silcb: SILCbGet) -> STATUS_T:
        silcb.set_choice_active_case("mains")
        return silcb.add_return_data(data={"volts": 230})

    def get_sensor(self, silcb: SILCbGet) -> STATUS_T:
        keys = silcb.local_keys
        found = [
            (row, column)
            for row, column in SENSORS
            if all({"row": row, "column": column}[k] == keys[k] for k in silcb.local_keys_fixed)
        ]
        if silcb.cbmode == GETCB_MODE_T.GETCB_GETNEXT_VALUE:
            found = [place for place in found if place > (keys["row"], keys["column"])]
        if not found:
            return STATUS_T.ERR_NCX_NO_INSTANCE
        row, column = found[0]
        entry = {"row": row, "column": column, "celsius": 10 * row + column}
        return silcb.add_return_data(data=entry, has_more=len(found) > 1)

    def get_supply(self, silcb: SILCbGet) -> STATUS_T:
        return silcb.add_return_data([{"name": name, "rating": {"watts": 3000}} for name in "AB"])

    def validate_self_test(self, silcb: SILCbValidate) -> STATUS_T:
        return STATUS_T.ERR_NCX_IN_USE if self.test_timer else STATUS_T.NO_ERR

    def invoke_self_test(self, silcb: SILCbInvoke) -> STATUS_T:
        seconds = silcb.input_params["milliseconds"] / 1000
        status, self.test_timer = self.timer_create(self.end_self_test, seconds=seconds)
        return status or silcb.add_return_data(data={"outlets": len(self.watts)})

    def end_self_test(self, timer_id: int, cookie: dict[str, Any]) -> int:
        self.test_timer = 0
        self.send_notification("self-test-done", {"outlets": len(self.watts)}, "diagnostics")
        return 0

    def stream_diagnostics(self, stream_name: str, active: bool) -> None:
        self.log(f"{stream_name} is {'active' if active else 'inactive'}")

    def action_validate_cycle(self, silcb: SILCbActionValidate) -> STATUS_T:
        if silcb.input_params["reason"] is None:
            silcb.set_errorval("give a reason")
            return STATUS_T.ERR_NCX_INVALID_VALUE
        return STATUS_T.NO_ERR

    def action_invoke_cycle(self, silcb: SILCbActionInvoke) -> STATUS_T:
        number = silcb.ancestor_keys["outlet__number"]
        silcb.log(f"{silcb.username} cycles outlet {number}: {silcb.input_params['reason']}")
        self.cycles[number] += 1
        return silcb.add_return_data(data={"cycles": self.cycles[number]})
