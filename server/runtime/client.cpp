#include "server/runtime/client.hpp"

#include <array>

#include "base/escape.hpp"
#include "base/log.hpp"

namespace backplane::server {

const char* nameOf(Protocol protocol) {
    return std::array{"netconf", "restconf", "gnmi", "card", "server"}.at(std::size_t(protocol));
}

std::string Client::xml() const {
    return base::xmlLeaf("username", user) +
           base::xmlLeaf("session-id", std::to_string(session.value_or(0))) +
           (address.empty() ? "" : base::xmlLeaf("source-host", address));
}

std::string Client::changedBy() const {
    return base::xmlElement("changed-by", isServer() ? "<server/>" : xml());
}

base::Error outcomeUnknown() {
    return base::Error(ErrorTag::OperationFailed,
                       "this node stopped being active before the write was safe on both; read "
                       "from the active node whether it was kept")
        .app("outcome-unknown")
        .because(ErrorCause::OutcomeUnknown);
}

base::Error modulesChanged() {
    return {ErrorTag::OperationFailed, "the modules changed meanwhile; try again"};
}

bool isOutcomeUnknown(const std::vector<base::Error>& errors) {
    return errors.front().cause == ErrorCause::OutcomeUnknown;
}

std::vector<base::Error> currentErrors() { return errorsOf(std::current_exception()); }

std::vector<base::Error> errorsOf(const std::exception_ptr& failure) {
    try {
        std::rethrow_exception(failure);
    } catch (const Errors& errors) {
        return errors.all;
    } catch (const base::Error& error) {
        return {error};
    } catch (const std::bad_alloc&) {
        return {base::Error(ErrorTag::ResourceDenied, "the server is out of memory")
                    .because(ErrorCause::OutOfMemory)};
    } catch (const std::exception& error) {
        log::error("unexpected failure: {}", error.what());
        return {{ErrorTag::OperationFailed, error.what()}};
    }
}

}  // namespace backplane::server
