class YangsonException(Exception):
    pass


class NonexistentInstance(YangsonException):
    pass


class NonexistentSchemaNode(YangsonException):
    pass
