#include "tests/simulation/supervisor.hpp"

#include <algorithm>

#include "base/log.hpp"
#include "model/loading/compiler.hpp"

using backplane::model::ModuleSet;
using backplane::model::SchemaPtr;

// CMakeLists.txt sends every call of compileSchema() here.
SchemaPtr compileAnew(ModuleSet modules) asm(
    "__real__ZN9backplane5model13compileSchemaENS0_9ModuleSetE");
SchemaPtr compileOnce(ModuleSet modules) asm(
    "__wrap__ZN9backplane5model13compileSchemaENS0_9ModuleSetE");

SchemaPtr compileOnce(ModuleSet modules) {
    static std::vector<SchemaPtr> known;
    for (const auto& schema : known) {
        if (schema->sources() == modules) return schema;
    }
    return known.emplace_back(compileAnew(std::move(modules)));
}

namespace backplane::simulation {

using namespace server;

Supervisor::Supervisor(std::string folder, std::list<Card>& cards) : cards_(cards) {
    options.modules = {TEST_MODELS "/simulated.yang"};
    options.dataDir = std::move(folder);
    options.auditLog = "/dev/null";
    options.superusers = {client_.user};
    options.runningError = "continue";
    options.subsysTimeout = 2;
    network().server = &process;
    process.isDead = true;
    process.die = [this] {
        process.isDead = true;
        for (auto& card : cards_) {
            if (card.port.wire) card.port.wire->cut(world().chance(80) ? 1ms : 3s);
        }
    };
}

Supervisor::~Supervisor() { server_.reset(); }

void Supervisor::crash(unsigned steps) {
    if (isUp()) steps == 0 ? process.die() : void(process.stepsLeft = steps);
}

void Supervisor::upgrade() {
    crash(0);
    isNarrow_ = options.deviations.empty();
}

void Supervisor::start() {
    if (isUp()) return;
    server_.reset();
    if (world().chance(50)) disk.losePower();
    options.deviations.assign(isNarrow_ ? 1 : 0, TEST_MODELS "/simulated-narrow.yang");
    afterRestart_.push_back(std::exchange(base_, std::nullopt).value_or(model_));
    shown_.clear();
    openRequests_ = 0;
    isWriting_ = process.isDead = false;
    const bool isDiskFailing = disk.failsIn != 0;
    for (const auto& config : isNarrow_ ? afterRestart_ : std::vector<Config>())
        afterRestart_.push_back(config.narrowed());
    try {
        auto& engine = server_.emplace(options).engine;
        engine.openBus({});
        Subscription events{client_};
        events.deliver = [this](base::Time, const model::Node& root, const model::PrintOptions&) {
            hear(*root.runs().first);
        };
        server_->subscription = engine.subscribe(std::move(events));
    } catch (const base::Error& error) {
        if (isUp() && !isDiskFailing)
            world().violate("the server does not start: " + error.message);
        model_ = afterRestart_.back();
        return crash(0);
    }
    const auto adopt = [this](const model::Node& root, const model::PrintOptions&) {
        model_ = Config::of(root).withoutMarks();
        if (std::ranges::count(std::exchange(afterRestart_, {}), model_) == 0)
            world().violate("a restart found " + model_.text());
    };
    server_->runtime.tasks.spawn(server_->engine.read({client_}, adopt));
}

void Supervisor::hear(const model::Node& event) {
    if (!isUp()) return;
    if (event.schema().name == "netconf-confirmed-commit") {
        const auto& what = event.childValue("confirm-event");
        if (what == "timeout" || what == "cancel")
            model_ = std::exchange(base_, std::nullopt).value();
    }
    if (event.schema().name != "subsystem-state-changed") return;
    auto& card = *std::ranges::find(cards_, event.childValue("id"), &Card::name);
    auto& shown = shown_[card.name];
    shown.state = event.childValue("state");
    ++changesOfState;
    if (shown.state == "registering") shown.wire = card.port.lastHeard;
    if (shown.state == "in-sync") card.refused.clear();
    if (takesCommits(card)) world().after({}, [this] { audit(false); });
}

bool Supervisor::takesCommits(const Card& card) const {
    const auto found = shown_.find(card.name);
    return isUp() && found != shown_.end() &&
           (found->second.state == "in-sync" || found->second.state == "degraded");
}

void Supervisor::check(const Config& running, bool isStrict) {
    if (!isUp()) return;
    if (running.withoutMarks() != model_)
        world().violate("running is " + running.text() + ", but the replies said " + model_.text());
    if (running.hasDanglingRoute()) world().violate("running is invalid: " + running.text());
    for (const auto& card : cards_) {
        if (!takesCommits(card)) continue;
        const auto& shown = shown_.at(card.name);
        // The server cannot know yet of a lost link, or of a wish that is on its way.
        if (!isStrict && (shown.wire->isCut || card.awaitsReplay)) continue;
        auto share = card.shareOf(running);
        auto held = card.hardware;
        for (const auto& key : shown.state == "degraded" ? card.refused : std::set<Config::Key>()) {
            share.entries.erase(key);
            held.entries.erase(key);
        }
        if (held != share)
            world().violate(card.name + " is " + shown.state + " with " + held.text() +
                            ", but its share is " + share.text());
    }
}

void Supervisor::spawn(Task<> request) {
    if (isUp()) server_->runtime.tasks.spawn(counted(std::move(request)));
}

Task<> Supervisor::counted(Task<> request) {
    ++openRequests_;
    try {
        co_await request;
    } catch (const std::exception& error) {
        log::info("a client was told: {}", error.what());
    }
    --openRequests_;
}

void Supervisor::audit(bool isStrict) {
    if (!isUp()) return;
    Write request{client_, Validate{Target::Running}, true};
    request.precondition = [this, isStrict](const model::Node& running) {
        check(Config::of(running), isStrict);
    };
    spawn(server_->engine.write(std::move(request)));
}

void Supervisor::write() {
    if (isUp() && !std::exchange(isWriting_, true)) spawn(writeOnce());
}

void Supervisor::read() { spawn(readOnce()); }
void Supervisor::call(const std::string& path) { spawn(callOnce(path)); }

/// The model follows at the commit point, and the reply must agree with whether that was reached.
Task<> Supervisor::send(Write request, std::vector<Change> changes) {
    const auto* commit = std::get_if<Commit>(&request.goal);
    const bool isCommit = commit != nullptr;
    const bool isConfirmed = isCommit && commit->confirmed;
    Config proposed;
    bool hasCommitted = false;
    request.precondition = [&](const model::Node& running) {
        check(Config::of(running), false);
        proposed = model_;
        for (const auto& change : changes) change.applyTo(proposed);
        if (isUp()) afterRestart_.assign(isConfirmed || (base_ && !isCommit) ? 0 : 1, proposed);
    };
    request.onSuccess = [&] {
        hasCommitted = true;
        if (!isUp()) return;
        if (isCommit) base_ = isConfirmed ? std::optional(model_) : std::nullopt;
        model_ = proposed;
        ++commits;
    };
    bool isOk = true;
    try {
        co_await server_->engine.write(std::move(request));
    } catch (const Errors& errors) {
        log::info("a writer was told: {}", errors.what());
        isOk = false;
    }
    if (isOk != hasCommitted) world().violate("the reply does not agree with the commit");
    if (isUp()) afterRestart_.clear();
}

Task<> Supervisor::writeOnce() {
    const std::shared_ptr<void> done(nullptr, [this](void*) { isWriting_ = false; });
    auto& engine = server_->engine;
    std::vector<Change> changes(1 + world().below(3));
    std::string xml;
    for (const auto& change : changes) xml += change.xml();
    const auto document = model::Document::fromXmlFragment(xml);
    const auto edit = Edit::from(document.root(), model::EditOperation::Merge);
    Write request{client_, EditRunning{edit}};
    if (base_ && world().chance(10))
        co_return co_await engine.sessionService().cancelCommit(client_, std::nullopt);
    if (world().chance(20)) {
        co_await engine.sessionService().discardChanges(client_);
        Commit commit;
        if (base_) changes.clear();
        if (!changes.empty()) {
            Write first{client_, EditCandidate{edit}};
            co_await engine.write(std::move(first));
            if (makesConfirmedCommits && world().chance(40))
                commit.confirmed = {1 + world().below(3)};
        }
        request.goal = commit;
    }
    co_await send(std::move(request), std::move(changes));
}

Task<> Supervisor::readOnce() {
    const auto before = shown_;
    const auto& schema = server_->engine.schema();
    Read request{client_, Target::Running, Read::State::Added};
    const auto path = model::Path::parse(schema, "/simulated:reporter");
    request.filter.subtree = model::Selection::fromPath(schema, path);
    const Printer print = [&](const model::Node& root, const model::PrintOptions&) {
        for (const auto& [name, shown] : before) {
            const bool wasLive = isUp() && shown.state != "down" && shown.state != "registering" &&
                                 !shown.wire->isCut;
            if (wasLive && root.find(*path.target(), name) == nullptr)
                world().violate("a read succeeded without the state of " + name);
        }
    };
    co_await server_->engine.read(std::move(request), print);
}

Task<> Supervisor::callOnce(std::string path) {
    auto& engine = server_->engine;
    const auto output =
        co_await engine.call(client_, model::Path::parse(engine.schema(), path), nullptr);
    if (output.node->childValue("matches") == "false") ++mismatches;
}

}  // namespace backplane::simulation
