#include "subagent/yuma/world.hpp"

#include "subagent/yuma/values.hpp"

namespace backplane::yuma {
namespace {

const char* tagOf(status_t status) {
    switch (status) {
        case ERR_NCX_IN_USE: return "in-use";
        case ERR_NCX_INVALID_VALUE:
        case ERR_NCX_NOT_IN_RANGE:
        case ERR_NCX_VAL_NOTINSET:
        case ERR_NCX_PATTERN_FAILED:
        case ERR_NCX_INVALID_NUM: return "invalid-value";
        case ERR_NCX_TOO_BIG: return "too-big";
        case ERR_NCX_MISSING_PARM:
        case ERR_NCX_MISSING_ELEMENT: return "missing-element";
        case ERR_NCX_WRONG_VAL:
        case ERR_NCX_WRONG_TYPE:
        case ERR_NCX_BAD_ELEMENT: return "bad-element";
        case ERR_NCX_UNKNOWN_ELEMENT: return "unknown-element";
        case ERR_NCX_ACCESS_DENIED: return "access-denied";
        case ERR_NCX_LOCK_DENIED: return "lock-denied";
        case ERR_INTERNAL_MEM:
        case ERR_TOO_MANY_ENTRIES:
        case ERR_NCX_RESOURCE_DENIED: return "resource-denied";
        case ERR_NCX_ENTRY_EXISTS:
        case ERR_NCX_DUP_ENTRY:
        case ERR_NCX_DATA_EXISTS: return "data-exists";
        case ERR_NCX_DATA_MISSING: return "data-missing";
        case ERR_NCX_OPERATION_NOT_SUPPORTED: return "operation-not-supported";
        default: return "operation-failed";
    }
}

}  // namespace

World& world() {
    // Yuma's own globals are never taken down either.
    static auto* const only = new World;
    return *only;
}

obj_template_t* World::resolve(const std::string& path) {
    obj_template_t* object = nullptr;
    return xpath_find_schema_target_int(chars(path), &object) == NO_ERR ? object : nullptr;
}

Request::Request(const sil::Context& context)
    : session(ses_new_dummy_scb()), message(rpc_new_msg()) {
    session->username = xml_strdup(chars(context.user));
    session->peeraddr = xml_strdup(chars(context.clientAddress));
    session->cache_timeout = 0;
}

sil::Error errorFor(status_t status, const std::string& detail) {
    return sil::Error(get_error_string(status) + (detail.empty() ? "" : ": " + detail),
                      tagOf(status));
}

void run(const std::function<status_t()>& callback, const val_value_t* about) {
    world().recorded.reset();
    const auto status = callback();
    if (status == NO_ERR) return;
    auto error = world().recorded.value_or(errorFor(status));
    if (error.path.empty() && about != nullptr) error.path = pathOf(*about);
    throw sil::Error(error);
}

}  // namespace backplane::yuma
