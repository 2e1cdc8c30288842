from yangson.exceptions import NonexistentInstance

from backplane import Error


class JetconfError(Error):
    """Refuses a request, with its message."""

    def __init__(self, msg: str = "") -> None:
        super().__init__(msg)
        self.msg = msg


class JetconfInitError(JetconfError):
    pass


class BackendError(JetconfError):
    pass


class DataLockError(JetconfError):
    tag = "in-use"


class StagingDataException(JetconfError):
    pass


class InstanceAlreadyPresent(JetconfError):
    tag = "data-exists"


class HandlerError(JetconfError):
    pass


class ConfHandlerFailedError(HandlerError):
    pass


class OpHandlerFailedError(HandlerError):
    pass


class NoHandlerError(HandlerError):
    tag = "operation-not-supported"


class NoHandlerForOpError(NoHandlerError):
    def __init__(self, op_name: str) -> None:
        super().__init__(f"{op_name} has no handler")
        self.op_name = op_name


class NoHandlerForStateDataError(NoHandlerError):
    pass


class NacmError(JetconfError):
    tag = "access-denied"


class NonexistentUserError(NacmError):
    pass


class NacmForbiddenError(NacmError):
    def __init__(self, msg: str = "access is denied", rule: object = None) -> None:
        super().__init__(msg)
        self.rule = rule


class StateNonexistentInstance(NonexistentInstance):
    pass
