#pragma once

#include "base/text.hpp"
#include "model/query/selection.hpp"
#include "model/tree/print.hpp"
#include "server/runtime/client.hpp"

namespace backplane::server {

constexpr const char* defaultStream = "NETCONF";

/// Keeps one kind of filter, or none.
struct Filter {
    /// The schema that it was made for; null if it is empty.
    [[nodiscard]] model::SchemaPtr schema() const {
        if (subtree) return model::schemaOf(*subtree->schema);
        return xpath ? xpath->prefixes().schema->shared_from_this() : nullptr;
    }

    std::optional<model::Selection> subtree{};
    std::optional<model::XPath> xpath{};
};

struct Subscription {
    Client client;
    std::string stream = defaultStream;
    Filter filter{};
    std::optional<base::Time> start{};
    std::optional<base::Time> stop{};
    /// Gets a root whose one child leads to the notification. It must not end the subscription.
    std::function<void(base::Time, const model::Node& root, const model::PrintOptions&)> deliver{};
    /// Called after notificationComplete: at the stop time, or if the filter cannot keep up.
    std::function<void()> completed{};
};

/// A notification around its content: an element of XML, or a member of JSON.
[[nodiscard]] std::string notificationText(bool isJson, base::Time time, std::string content);
/// The same for what `deliver` gets.
[[nodiscard]] std::string notificationText(bool isJson, base::Time time, const model::Node& root,
                                           const model::PrintOptions& options);
[[nodiscard]] std::string describeStream(const std::string& name);

}  // namespace backplane::server
