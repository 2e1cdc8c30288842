#include "server/events/events.hpp"

#include <algorithm>

#include "base/log.hpp"
#include "model/tree/bind.hpp"

namespace backplane::server {
namespace {

using base::Error;
using model::Node;

constexpr std::size_t maxStreams = 64;
constexpr std::size_t maxLogBytes = std::size_t(16) << 20U;
constexpr std::size_t maxWaitingBytes = 2 * maxLogBytes;
constexpr std::size_t stepsPerEvent = 1'000'000;

bool carries(const std::string& stream, const std::string& eventsOf) {
    return stream == eventsOf || stream == defaultStream;
}

/// Filters keep the schema nodes of the day they were made, so later ones are matched by name.
model::Selection rebased(const model::Selection& old, const model::SchemaNode& node,
                         const model::Schema& schema) {
    const auto twin = [&](const model::SchemaNode* child) {
        return node.child(schema.module(child->module->name), child->name);
    };
    model::Selection selection{&node, old.whole};
    for (const auto& [leaf, value] : old.matches) {
        const auto* found = leaf == old.schema ? &node : twin(leaf);
        if (found == nullptr) return {&node};
        selection.matches.emplace_back(found, value);
    }
    for (const auto& child : old.children) {
        if (const auto* found = twin(child.schema))
            selection.children.push_back(rebased(child, *found, schema));
    }
    return selection;
}

bool hasMatches(const model::Selection& selection) {
    return !selection.matches.empty() || std::ranges::any_of(selection.children, hasMatches);
}

/// RFC 5277 section 5.1: every value that one alternative names must be in the event.
bool meets(const model::Selection& selection, const Node& node, const model::Visible& visible) {
    const auto isMet = [&](const model::Selection& child) {
        return std::ranges::any_of(child.candidates(node), [&](const Node* instance) {
            return (!visible || visible(*instance)) && meets(child, *instance, visible);
        });
    };
    const auto isServed = [&](const model::Selection& child) {
        return !hasMatches(child) ||
               std::ranges::any_of(selection.children, [&](const auto& other) {
                   return other.schema == child.schema && isMet(other);
               });
    };
    const auto& children = selection.children;
    if (node.parent() == nullptr || !hasMatches(selection))
        return selection.whole || std::ranges::any_of(children, isMet);
    return std::ranges::all_of(
               selection.matches,
               [&](const auto& match) { return model::Selection::holds(node, match, visible); }) &&
           std::ranges::all_of(children, isServed);
}

bool passes(const Filter& filter, const Node& root, const model::Schema& schema,
            const model::Visible& visible) {
    if (filter.subtree) {
        return filter.subtree->schema == &root.schema()
                   ? meets(*filter.subtree, root, visible)
                   : meets(rebased(*filter.subtree, root.schema(), schema), root, visible);
    }
    if (!filter.xpath) return true;
    const model::XPathContext context{&root, nullptr, visible, stepsPerEvent};
    if (filter.xpath->prefixes().schema == &schema) return filter.xpath->test(context);
    model::Prefixes prefixes{&schema};
    for (const auto& [prefix, module] : filter.xpath->prefixes().declared) {
        prefixes.declared.emplace(prefix,
                                  module != nullptr ? schema.module(module->name) : nullptr);
    }
    return model::XPath(filter.xpath->text(), prefixes).test(context);
}

}  // namespace

Events::Events(Runtime& runtime, const Options& options, Datastore& datastore,
               AccessControl& access)
    : runtime_(runtime),
      options_(options),
      datastore_(datastore),
      access_(access),
      streams_{{defaultStream, 0}} {
    for (const auto& stream : options.streams) streams_.emplace(stream, 0);
}

bool Events::declare(const std::string& stream) {
    if (streams_.size() < maxStreams && !stream.empty() && base::isName("_" + stream.substr(1)))
        streams_.emplace(stream, 0);
    return streams_.contains(stream);
}

Events::EventPtr Events::ownEvent(std::string_view module, std::string_view name,
                                  std::string content) const {
    const auto& schema = datastore_.schema();
    auto event = std::make_shared<Event>(Event{base::now(), defaultStream, datastore_.schemaPtr(),
                                               schema.root().child(schema.module(module), name),
                                               content.size(), std::move(content)});
    event->isMarker = module == "nc-notifications";
    return event;
}

void Events::publish(std::string_view module, std::string_view name, std::string content,
                     Shows shows) {
    auto event = ownEvent(module, name, std::move(content));
    event->shows = std::move(shows);
    add(std::move(event));
}

void Events::publish(model::NodePtr root, const Node& event, base::Time time, std::string stream,
                     std::size_t bytes) {
    add(std::make_shared<Event>(Event{time,
                                      std::move(stream),
                                      model::schemaOf(event.schema()),
                                      &event.schema(),
                                      bytes,
                                      "",
                                      {},
                                      std::move(root),
                                      &event}));
}

Events::EventPtr Events::renewed(const EventPtr& event) const {
    const auto& schema = datastore_.schemaPtr();
    if (event->schema == schema) return event;
    const base::HeldBreath held;
    auto old = event->root ? model::Path::of(*event->node) : event->parent;
    if (!event->root) old.steps.push_back({event->kind});
    const auto path = model::Path::resolve(*schema, old);
    if (!path) return nullptr;
    auto fresh = std::make_shared<Event>(Event{event->time, event->stream, schema, path->target(),
                                               event->bytes, event->content, path->parent()});
    if (event->root)
        model::printXmlChildren(fresh->content, *event->node, {model::Defaults::ReportAll});
    fresh->shows = event->shows;
    fresh->isMarker = event->isMarker;
    return fresh;
}

/// So the log keeps no old schema alive.
void Events::renewLog() {
    if (log_.empty() || log_.front()->schema == datastore_.schemaPtr()) return;
    std::deque<EventPtr> kept;
    std::size_t bytes = 0;
    for (const auto& event : log_) {
        if (auto fresh = renewed(event)) bytes += kept.emplace_back(std::move(fresh))->bytes;
    }
    log_ = std::move(kept);
    logBytes_ = bytes;
}

void Events::clearLog() {
    log_.clear();
    logBytes_ = 0;
    created_ = base::now();
}

void Events::add(EventPtr event) {
    renewLog();
    for (const auto& subscriber : subscribers_) {
        if (subscriber->isActive) enqueue(subscriber, event);
        if (!subscriber->isActive || subscriber->waitingBytes <= maxWaitingBytes) continue;
        log::warning("a filter of {} cannot keep up with the events, so its subscription ends",
                     subscriber->subscription.client.user);
        complete(subscriber);
    }
    logBytes_ += event->bytes;
    log_.push_back(std::move(event));
    for (; log_.size() > options_.notificationLog || logBytes_ > maxLogBytes; log_.pop_front())
        logBytes_ -= log_.front()->bytes;
}

void Events::enqueue(const SubscriberPtr& subscriber, EventPtr event) {
    if (!event->isMarker && !carries(subscriber->subscription.stream, event->stream)) return;
    subscriber->waitingBytes += event->bytes;
    subscriber->waiting.push_back(std::move(event));
    if (subscriber->waiting.size() == 1) runtime_.tasks.spawn(serve(subscriber));
}

void Events::complete(const SubscriberPtr& subscriber) {
    deactivate(*subscriber);
    subscriber->timer.cancel();
    enqueue(subscriber, ownEvent("nc-notifications", "notificationComplete", ""));
}

Task<> Events::serve(SubscriberPtr subscriber) {
    bool isOver = false;
    co_await runtime_.slices.run({}, [&] {
        for (auto& waiting = subscriber->waiting; !waiting.empty() && !subscriber->hasLeft;) {
            const auto event = waiting.front();
            if (const auto fresh = renewed(event)) offer(*fresh, *subscriber);
            isOver = event->isMarker && event->kind->name == "notificationComplete";
            subscriber->waitingBytes -= event->bytes;
            waiting.pop_front();
        }
    });
    if (isOver && !subscriber->hasLeft) subscriber->subscription.completed();
}

/// Only the filter may be suspended, since the event is shared and the subscriber may leave.
void Events::offer(Event& event, const Subscriber& subscriber) {
    const auto& subscription = subscriber.subscription;
    const auto& schema = *event.schema;
    model::PrintOptions print{model::Defaults::ReportAll};
    print.hidePasswords = true;
    try {
        std::optional<base::HeldBreath> held(std::in_place);
        if (!event.root) {
            const auto document = model::Document::fromXml(
                fmt::format("<{0} xmlns=\"{1}\">{2}</{0}>", event.kind->name,
                            event.kind->module->ns, event.content),
                model::noLimits);
            auto root = std::make_unique<Node>(schema.root(), nullptr);
            auto& parent = event.parent.ensure(*root);
            event.node = &parent.insert(
                model::bindNode(parent, *event.kind, document.root(), [](const Error&) {}));
            event.root = std::move(root);
            event.content = std::string();
        }
        if (!event.isMarker) {
            const auto permissions = access_.of(subscription.client);
            if (!permissions->canRead(*event.node)) {
                ++access_.deniedNotifications;
                return;
            }
            if (event.shows && !permissions->isExempt())
                print.visible = [&event, permissions](const Node& node) {
                    return event.shows(*permissions, node);
                };
            held.reset();
            if (!passes(subscription.filter, *event.root, schema, print.visible)) return;
            held.emplace();
        }
        if (!subscriber.hasLeft) subscription.deliver(event.time, *event.root, print);
    } catch (const std::exception& error) {
        if (base::isAbandoned) return;
        log::warning("{} was not sent to {}: {}", event.kind->name, subscription.client.user,
                     error.what());
    }
}

// RFC 5277 section 2.1.1.
void Events::check(const Subscription& subscription) const {
    const auto refuse = [](ErrorTag tag, const char* element, const std::string& message) {
        throw Error(tag, message).layer("protocol").with("bad-element", element);
    };
    const auto& [client, stream, filter, start, stop, deliver, completed] = subscription;
    if (!streams_.contains(stream))
        refuse(ErrorTag::InvalidValue, "stream", "there is no stream " + base::inQuotes(stream));
    if (stop && !start)
        refuse(ErrorTag::MissingElement, "startTime", "a stop time needs a start time");
    if (start && *start > base::now())
        refuse(ErrorTag::BadElement, "startTime", "the start time is in the future");
    if (start && stop && *stop < *start)
        refuse(ErrorTag::BadElement, "stopTime", "the stop time is before the start time");
}

Events::Handle Events::subscribe(Subscription given) {
    const auto subscriber = std::make_shared<Subscriber>(std::move(given), runtime_.loop);
    const auto entry = subscribers_.insert(subscribers_.end(), subscriber);
    const auto& subscription = subscriber->subscription;
    if (streams_[subscription.stream]++ == 0) onActivity(subscription.stream, true);
    if (const auto start = subscription.start) {
        // The whole replay is one piece of work, so that it is sliced.
        auto& waiting = subscriber->waiting;
        std::ranges::copy_if(log_, std::back_inserter(waiting), [&](const EventPtr& event) {
            return event->time >= *start &&
                   event->time <= subscription.stop.value_or(event->time) &&
                   carries(subscription.stream, event->stream);
        });
        for (const auto& event : waiting) subscriber->waitingBytes += event->bytes;
        waiting.push_back(ownEvent("nc-notifications", "replayComplete", ""));
        runtime_.tasks.spawn(serve(subscriber));
    }
    if (subscription.stop) {
        const auto left = std::clamp<std::chrono::microseconds>(*subscription.stop - base::now(),
                                                                {}, std::chrono::years(100));
        if (left.count() == 0) deactivate(*subscriber);
        subscriber->timer.start(left, [this, entry] { complete(SubscriberPtr(*entry)); });
    }
    return {subscriber.get(), [this, entry](void*) {
                auto& leaving = **entry;
                deactivate(leaving);
                leaving.timer.cancel();
                leaving.hasLeft = true;
                subscribers_.erase(entry);
            }};
}

void Events::deactivate(Subscriber& subscriber) {
    const auto& stream = subscriber.subscription.stream;
    if (std::exchange(subscriber.isActive, false) && --streams_[stream] == 0)
        onActivity(stream, false);
}

}  // namespace backplane::server
