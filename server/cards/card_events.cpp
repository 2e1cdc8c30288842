#include "server/cards/card_events.hpp"

#include "base/escape.hpp"
#include "base/log.hpp"

namespace backplane::server {

using base::Error;
using Reach = model::Surroundings::Reach;

bool CardEvents::isWithinRate(Subsystem& subsystem) const {
    const auto now = base::Clock::now();
    if (now - subsystem.rateWindow >= std::chrono::seconds(1))
        std::tie(subsystem.rateWindow, subsystem.notificationsInWindow) = std::pair(now, 0);
    if (++subsystem.notificationsInWindow <= options_.maxNotificationRate) return true;
    if (subsystem.notificationsInWindow == options_.maxNotificationRate + 1) {
        log::warning("{} sends more than {} notifications a second; the rest are dropped",
                     subsystem.id, options_.maxNotificationRate);
    }
    ++subsystem.droppedNotifications;
    return false;
}

void CardEvents::requireInScope(const Subsystem& subsystem, const model::Node& event) const {
    bool isOutside = true;
    const auto judge = [&](const model::Tree& tree) {
        const model::Untracked untracked;
        isOutside &= subsystem.share->judgeAll(event, tree.root) == ycontrol::Verdict::No;
    };
    judge(datastore_.running());
    // While an entry changes hands, both cards may speak of it.
    if (isOutside && subsystem.look) subsystem.look(true, judge);
    if (isOutside)
        throw Error(ErrorTag::AccessDenied, "it is outside the sub-agent's scope")
            .at(model::Path::of(event));
}

void CardEvents::take(const SubsystemPtr& subsystem, const ycontrol::Message& message) {
    const auto& event = *message.as<ycontrol::Notification>();
    if (!isWithinRate(*subsystem)) return;
    try {
        const auto path = ycontrol::pathOfEvent(datastore_.schema(), event);
        const auto time = base::parseTime(event.time);
        if (!time)
            throw Error(ErrorTag::InvalidValue,
                        base::inQuotes(event.time) + " is not a date and time");
        const auto stream = event.stream.empty() ? defaultStream : event.stream;
        if (!events_.declare(stream))
            throw Error(ErrorTag::InvalidValue, "there can be no stream " + base::inQuotes(stream));
        auto checked = model::Message(datastore_.running().root, path, {event.content.element},
                                      {Reach::Content})
                           .check();
        requireInScope(*subsystem, *checked.node);
        std::string text;
        model::printXml(text, *checked.node, nullptr, {});
        events_.publish(std::move(checked.root), *checked.node, *time, stream, text.size());
        // A burst must not become a burst of reads, and an open transaction is in no datastore yet.
        if (path.target()->readsDatastore && !subsystem->hasEventOnTrial && !subsystem->look)
            runtime_.tasks.spawn(judgeAfterwards(subsystem, datastore_.schemaPtr(), path, message));
    } catch (const Error& error) {
        Bus::reportInvalid(*subsystem, error);
    }
}

Task<> CardEvents::judgeAfterwards(SubsystemPtr subsystem, model::SchemaPtr /*ofPath*/,
                                   model::Path path, ycontrol::Message message) {
    subsystem->hasEventOnTrial = true;
    const std::vector contents(1, message.as<ycontrol::Notification>()->content.element);
    try {
        std::ignore = co_await judge_.check(path, contents, Reach::Conditions);
    } catch (const Misfit& misfit) {
        Bus::reportInvalid(*subsystem, misfit,
                           "an event that was passed on, but does not fit operational");
    } catch (const Error& error) {
        log::debug("an event of {} could not be judged: {}", subsystem->id, error.message);
    }
    subsystem->hasEventOnTrial = false;
}

void CardEvents::announce(const Subsystem& subsystem, bool hasNewError) {
    auto content =
        base::xmlLeaf("id", subsystem.id) + base::xmlLeaf("state", nameOf(subsystem.state()));
    if (hasNewError) content += base::xmlLeaf("reason", subsystem.lastError.text());
    const auto& why = subsystem.lastError;
    Events::Shows shows;
    if (hasNewError && !why.detail.empty()) {
        shows = [subjects = subjectsOf(why.path, *subsystem.share)](const Permissions& permissions,
                                                                    const model::Node& node) {
            return node.schema().name != "reason" || permissions.mayHear(subjects);
        };
    }
    events_.publish("backplane-subsystems", "subsystem-state-changed", std::move(content), shows);
}

}  // namespace backplane::server
