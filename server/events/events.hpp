#pragma once

#include <deque>
#include <list>
#include <map>

#include "model/tree/print.hpp"
#include "server/access/permissions.hpp"
#include "server/datastore/datastore.hpp"
#include "server/service/subscription.hpp"

namespace backplane::server {

/// The notification streams of RFC 5277, with one replay log. NETCONF carries every event.
class Events {
public:
    using Handle = std::shared_ptr<void>;
    /// Says whether a user may see a node of an event that speaks of data.
    using Shows = std::function<bool(const Permissions&, const model::Node&)>;

    Events(Runtime& runtime, const Options& options, Datastore& datastore, AccessControl& access);

    /// False if there are too many streams already.
    bool declare(const std::string& stream);
    /// Publishes a notification of the server's own, whose content is XML.
    void publish(std::string_view module, std::string_view name, std::string content,
                 Shows shows = {});
    /// `root` holds a checked notification below its ancestors.
    void publish(model::NodePtr root, const model::Node& event, base::Time time, std::string stream,
                 std::size_t bytes);

    /// Throws an Error if the subscription is not possible.
    void check(const Subscription& subscription) const;
    /// Replays, then delivers for as long as the handle lives: at once, unless its filter is slow.
    [[nodiscard]] Handle subscribe(Subscription subscription);

    /// Nothing that has been published so far will be replayed.
    void clearLog();

    /// The number of subscribers, by stream.
    [[nodiscard]] const std::map<std::string, std::size_t>& streams() const { return streams_; }
    [[nodiscard]] base::Time logCreated() const { return created_; }

    std::function<void(const std::string& stream, bool active)> onActivity = [](const std::string&,
                                                                                bool) {};

private:
    struct Event {
        base::Time time;
        std::string stream;
        model::SchemaPtr schema;
        const model::SchemaNode* kind;
        std::size_t bytes;
        std::string content{};  ///< Read into `root` only when a subscriber needs it.
        model::Path parent{};   ///< Where the content goes.
        model::NodePtr root{};
        const model::Node* node = nullptr;
        Shows shows{};
        bool isMarker = false;  ///< It tells of the subscription itself, and passes every filter.
    };

    using EventPtr = std::shared_ptr<Event>;

    struct Subscriber {
        Subscriber(Subscription given, base::Loop& loop)
            : subscription(std::move(given)), timer(loop) {}
        Subscription subscription;
        model::SchemaPtr schemaOfFilter = subscription.filter.schema();
        base::Timer timer;
        std::deque<EventPtr> waiting;  ///< The first is being served.
        std::size_t waitingBytes = 0;
        bool isActive = true;  ///< It takes new events.
        bool hasLeft = false;
    };
    using SubscriberPtr = std::shared_ptr<Subscriber>;

    [[nodiscard]] EventPtr ownEvent(std::string_view module, std::string_view name,
                                    std::string content) const;
    /// The event in terms of the present modules. Null if they no longer have it.
    [[nodiscard]] EventPtr renewed(const EventPtr& event) const;
    void renewLog();
    void add(EventPtr event);
    void enqueue(const SubscriberPtr& subscriber, EventPtr event);
    void complete(const SubscriberPtr& subscriber);
    Task<> serve(SubscriberPtr subscriber);
    void offer(Event& event, const Subscriber& subscriber);
    void deactivate(Subscriber& subscriber);

    Runtime& runtime_;
    const Options& options_;
    Datastore& datastore_;
    AccessControl& access_;
    std::map<std::string, std::size_t> streams_;
    std::list<SubscriberPtr> subscribers_;
    std::deque<EventPtr> log_;
    std::size_t logBytes_ = 0;
    base::Time created_ = base::now();
};

}  // namespace backplane::server
