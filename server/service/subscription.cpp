#include "server/service/subscription.hpp"

namespace backplane::server {

std::string notificationXml(base::Time time, const model::Node& root,
                            const model::PrintOptions& options) {
    auto text =
        R"(<notification xmlns="urn:ietf:params:xml:ns:netconf:notification:1.0"><eventTime>)" +
        base::formatTime(time) + "</eventTime>";
    model::printXmlChildren(text, root, options);
    return text + "</notification>";
}

std::string describeStream(const std::string& name) {
    return name == defaultStream ? "Every event" : "Events sent to " + name;
}

}  // namespace backplane::server
