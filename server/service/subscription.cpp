#include "server/service/subscription.hpp"

namespace backplane::server {

std::string notificationText(bool isJson, base::Time time, std::string content) {
    const auto stamp = base::formatTime(time);
    content.insert(
        0,
        isJson
            ? R"({"ietf-restconf:notification":{"eventTime":")" + stamp + "\","
            : R"(<notification xmlns="urn:ietf:params:xml:ns:netconf:notification:1.0"><eventTime>)" +
                  stamp + "</eventTime>");
    return std::move(content) + (isJson ? "}}" : "</notification>");
}

std::string notificationText(bool isJson, base::Time time, const model::Node& root,
                             const model::PrintOptions& options) {
    std::string content;
    isJson ? model::printJsonChildren(content, root, options)
           : model::printXmlChildren(content, root, options);
    return notificationText(isJson, time, isJson ? content.substr(1, content.size() - 2) : content);
}

std::string describeStream(const std::string& name) {
    return name == defaultStream ? "Every event" : "Events sent to " + name;
}

}  // namespace backplane::server
