#include "server/runtime/client.hpp"

#include "base/escape.hpp"
#include "base/log.hpp"

namespace backplane::server {

std::string Client::xml() const {
    return base::xmlLeaf("username", user) +
           base::xmlLeaf("session-id", std::to_string(sessionId)) +
           (address.empty() ? "" : base::xmlLeaf("source-host", address));
}

std::string Client::changedBy() const {
    return base::xmlElement("changed-by", isServer() ? "<server/>" : xml());
}

base::Error outcomeUnknown() {
    return base::Error("operation-failed",
                       "this node stopped being active before the write was safe on both; read "
                       "from the active node whether it was kept")
        .app("outcome-unknown");
}

bool isOutcomeUnknown(const std::vector<base::Error>& errors) {
    return errors.front().appTag == outcomeUnknown().appTag;
}

std::vector<base::Error> currentErrors() {
    try {
        throw;
    } catch (const Errors& errors) {
        return errors.all;
    } catch (const base::Error& error) {
        return {error};
    } catch (const std::bad_alloc&) {
        return {{"resource-denied", "the server is out of memory"}};
    } catch (const std::exception& error) {
        log::error("unexpected failure: {}", error.what());
        return {{"operation-failed", error.what()}};
    }
}

}  // namespace backplane::server
