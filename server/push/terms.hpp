#pragma once

#include "server/telemetry/watch.hpp"

namespace backplane::server::push {

constexpr std::string_view subscribedNs =
    "urn:ietf:params:xml:ns:yang:ietf-subscribed-notifications";
constexpr std::string_view pushNs = "urn:ietf:params:xml:ns:yang:ietf-yang-push";

/// An error with its reason, an identity of RFC 8639 or 8641 that is written module:name.
[[nodiscard]] base::Error refusal(ErrorTag tag, std::string reason, std::string message);

/// What a subscriber has asked for.
struct Terms {
    using Centiseconds = std::chrono::duration<std::int64_t, std::centi>;

    /// Takes what the input of establish-subscription or modify-subscription gives. Throws an
    /// Error.
    void read(const model::Node& input, base::Duration shortestPeriod);
    /// Takes the filter that a node holds.
    void readFilter(const model::Node& holder);
    [[nodiscard]] Filter filter(const model::Schema& schema) const;
    /// Its entry in /filters, if it names one.
    [[nodiscard]] std::optional<model::Path> filterPath(const model::Schema& schema) const;
    [[nodiscard]] telemetry::Watch watch(const model::Schema& schema, const Client& client) const;
    /// The leafs that tell of it, in /subscriptions and in subscription-modified.
    [[nodiscard]] std::string xml() const;

    std::string stream{};     ///< One of these two is empty.
    std::string datastore{};  ///< The name of an identity of ietf-datastores.
    std::optional<std::string> filterName{};
    std::optional<std::string> subtree{};  ///< As XML.
    std::optional<std::string> xpath{};
    std::optional<base::Time> replayStart{};
    std::optional<base::Time> stop{};
    bool isJson = false;

    std::optional<Centiseconds> period{};  ///< Without one, changes are sent.
    std::optional<base::Time> anchor{};
    Centiseconds dampening{};
    bool syncsOnStart = true;
    std::set<std::string, std::less<>> excluded{};

private:
    void readTarget(const model::Node& input);
    void readTrigger(const model::Node& input, base::Duration shortestPeriod);
};

}  // namespace backplane::server::push
