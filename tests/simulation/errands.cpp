#include "tests/simulation/errands.hpp"

#include <algorithm>

#include "base/escape.hpp"
#include "base/log.hpp"

namespace backplane::simulation {

using namespace server;

namespace {

constexpr const char* extraModule = "simulated-extra";

/// Sets the flag for as long as the result lives, also in a server that dies.
std::shared_ptr<void> raise(bool& flag) {
    flag = true;
    return {nullptr, [&flag](void*) { flag = false; }};
}

}  // namespace

Client Errands::client(SessionId session) { return {"operator", "", Protocol::Netconf, session}; }

bool Errands::hasExtraModule() const {
    return server_.engine.schema().module(extraModule) != nullptr;
}

std::uint32_t Errands::reign() const {
    const auto status = server_.engine.pairStatus();
    return status.isActive ? status.epoch + 1 : 0;
}

Task<Outcome> Errands::call(std::string path, std::string input) {
    const auto document = model::Document::fromXmlFragment(input);
    const auto caller = client(1);
    auto outcome = Outcome::Done;
    try {
        std::ignore = co_await server_.engine.call(
            caller, model::Path::parse(server_.engine.schema(), path), &document.root());
    } catch (...) {
        const auto errors = currentErrors();
        log::info("the caller of {} was told: {}", path, errors[0].message);
        if (errors[0].cause != ErrorCause::Unfinished)
            outcome = isOutcomeUnknown(errors) ? Outcome::Unknown : Outcome::Refused;
    }
    co_return process_.isDead ? Outcome::Unknown : outcome;
}

Task<Outcome> Errands::changeModules(bool loads) {
    const auto alone = raise(known_.isChangingModules);
    const auto knownBefore = std::exchange(known_.isLoaded, std::nullopt);
    const bool wasLoaded = hasExtraModule();
    const auto first = server_.engine.store().lastCommit() + 1;
    const auto reignBefore = reign();
    const std::string name = loads ? "load" : "unload";
    const auto outcome =
        co_await call("/backplane-subsystems:" + name,
                      base::xmlElement("module", extraModule, "urn:backplane:subsystems"));
    if (outcome == Outcome::Unknown) co_return outcome;
    if (outcome == Outcome::Done && wasLoaded != loads) {
        known_.isLoaded = loads;
        ++world().operations[name];
    } else {
        known_.isLoaded = knownBefore;
    }
    if (reignBefore == 0 || reign() != reignBefore) co_return outcome;
    if (hasExtraModule() != (outcome == Outcome::Done ? loads : wasLoaded))
        world().violate("the reply to " + name + " does not agree with the modules");
    for (const auto& [id, comment] : server_.comments(first)) {
        if (outcome == Outcome::Refused && comment.starts_with("unload"))
            world().violate("an unload was refused, but has deleted data");
    }
    co_return outcome;
}

Task<Outcome> Errands::reset() {
    const auto alone = raise(known_.isResetting);
    const auto& store = server_.engine.store();
    const auto before = store.get("reset");
    const auto reignBefore = reign();
    const auto outcome = co_await call("/ietf-factory-default:factory-reset", "");
    if (outcome == Outcome::Done) ++world().operations["factory reset"];
    const bool canTell = outcome != Outcome::Unknown && reignBefore != 0 && reign() == reignBefore;
    if (canTell && (store.get("reset") != before) != (outcome == Outcome::Done))
        world().violate("the reply to a factory reset does not agree with the store");
    co_return outcome;
}

Task<Outcome> Errands::rollBack(std::int64_t id, std::string comment) {
    const auto* ns = "urn:backplane:server";
    const auto outcome =
        co_await call("/backplane-server:rollback", base::xmlElement("id", std::to_string(id), ns) +
                                                        base::xmlElement("comment", comment, ns));
    if (outcome == Outcome::Done) ++world().operations["rollback"];
    co_return outcome;
}

Task<> Errands::checkWritable() {
    if (server_.engine.store().find("wipe")) world().violate("a factory reset is never finished");
    Write request{client(1), EditRunning{Edit::nothing()}};
    try {
        co_await server_.engine.write(std::move(request));
    } catch (const Errors& errors) {
        world().violate(std::string("with no faults, a write is refused: ") + errors.what());
    }
}

Task<Config> Errands::read(Client reader) {
    Config seen;
    const Printer keep = [&](const model::Node& root, const model::PrintOptions&) {
        seen = Config::of(root);
    };
    Read request{std::move(reader)};
    co_await server_.engine.read(std::move(request), keep);
    co_return seen;
}

Task<> Errands::underLock(Client holder, std::function<Task<>()> work) {
    auto& sessions = server_.engine.sessionService();
    const auto reignBefore = reign();
    const auto asked = world().now;
    co_await sessions.lock(holder, Target::Running);
    if (world().now != asked) world().violate("a lock had to wait");
    std::exception_ptr failure;
    try {
        const auto first = co_await read(holder);
        co_await server_.runtime.tasks.sleep(world().upTo(300ms));
        const auto second = co_await read(holder);
        if (!process_.isDead && reign() == reignBefore && first != second)
            world().violate("under a lock, " + first.text() + " became " + second.text());
        co_await work();
        ++world().operations["lock"];
    } catch (...) {
        failure = std::current_exception();
    }
    sessions.release(holder);
    if (failure) std::rethrow_exception(failure);
}

}  // namespace backplane::simulation
