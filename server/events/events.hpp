#pragma once

#include <deque>
#include <list>
#include <map>

#include "base/loop.hpp"
#include "model/tree/print.hpp"
#include "server/access/permissions.hpp"
#include "server/datastore/datastore.hpp"
#include "server/service/subscription.hpp"

namespace backplane::server {

/// The notification streams of RFC 5277, with one replay log. NETCONF carries every event.
class Events {
public:
    using Handle = std::shared_ptr<void>;

    Events(base::Loop& loop, const Options& options, Datastore& datastore, AccessControl& access);

    /// False if there are too many streams already.
    bool declare(const std::string& stream);
    /// Publishes a notification of the server's own, whose content is XML.
    void publish(std::string_view module, std::string_view name, std::string content);
    /// `root` holds a checked notification below its ancestors.
    void publish(model::NodePtr root, const model::Node& event, base::Time time, std::string stream,
                 std::size_t bytes);

    /// Throws an Error if the subscription is not possible.
    void check(const Subscription& subscription) const;
    /// Replays at once, then delivers for as long as the handle lives.
    [[nodiscard]] Handle subscribe(Subscription subscription);

    /// The number of subscribers, by stream.
    [[nodiscard]] const std::map<std::string, std::size_t>& streams() const { return streams_; }
    [[nodiscard]] base::Time logCreated() const { return created_; }

    std::function<void(const std::string& stream, bool active)> onActivity;

private:
    struct Event {
        base::Time time;
        std::string stream;
        const model::SchemaNode* kind;
        std::size_t bytes;
        std::string content{};  ///< Read into `root` only when a subscriber needs it.
        model::NodePtr root{};
        const model::Node* node = nullptr;
    };

    struct Subscriber {
        Subscriber(Subscription given, base::Loop& loop)
            : subscription(std::move(given)), timer(loop) {}
        Subscription subscription;
        base::Timer timer;
        bool isActive = true;
    };

    [[nodiscard]] Event ownEvent(std::string_view module, std::string_view name,
                                 std::string content) const;
    void add(Event event);
    void offer(Event& event, const Subscription& subscription, bool isUnconditional = false);
    void deactivate(Subscriber& subscriber);

    base::Loop& loop_;
    const Options& options_;
    Datastore& datastore_;
    AccessControl& access_;
    std::map<std::string, std::size_t> streams_;
    std::list<Subscriber> subscribers_;
    std::deque<Event> log_;
    std::size_t logBytes_ = 0;
    base::Time created_ = base::now();
};

}  // namespace backplane::server
