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

Supervisor::Supervisor(std::string folder, std::list<Card>& cards)
    : disk(process, folder), cards_(cards) {
    options.modules = {TEST_MODELS "/simulated.yang"};
    options.modpath = {TEST_MODELS};
    options.dataDir = std::move(folder);
    options.auditLog = "/dev/null";
    options.superusers = {client_.user};
    options.runningError = "continue";
    options.subsysTimeout = 2;
    network().listeners[Port().listener].process = &process;
    process.isDead = true;
    process.die = [this] {
        process.isDead = true;
        network().cut(Port().listener, silenceOfADeath);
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
    ledger_.expectRestart(isNarrow_);
    afterCommit_.clear();
    shown_.clear();
    openRequests_ = 0;
    process.isDead = false;
    const bool isDiskFailing = disk.isFailing();
    try {
        auto& engine = server_.emplace(options).engine;
        errands_.emplace(*server_, process, known_);
        server_->builtins.onCommit.emplace_back([this](const model::Delta&) { noteCommit(); });
        server_->builtins.onSchemaChange = [this](const Client&) {
            if (isUp()) ledger_.noteModules();
        };
        engine.start({Port().listener}, nullptr);
        Subscription events{client_};
        events.deliver = [this](base::Time, const model::Node& root, const model::PrintOptions&) {
            hear(*root.runs().first);
        };
        server_->subscription = engine.subscribe(std::move(events));
    } catch (const base::Error& error) {
        if (isUp() && !isDiskFailing)
            world().violate("the server does not start: " + error.message);
        return crash(0);
    }
    if (!isUp()) return;
    ledger_.restarted(running());
    if (known_.isLoaded.value_or(errands_->hasExtraModule()) != errands_->hasExtraModule())
        world().violate("a restart found other modules");
    spawn(server_->engine.finishReset());
}

Config Supervisor::running() const {
    const model::ViewScope committed({});
    return Config::of(server_->engine.running().root);
}

/// Runs at each commit point. A commit's comment says whose it is.
void Supervisor::noteCommit() {
    if (!isUp()) return;
    const auto id = server_->engine.store().lastCommit();
    const auto comments = server_->comments(id);
    const auto comment = comments.empty() ? "factory reset" : comments.at(id);
    const auto& now = afterCommit_[id] = running();
    log::info("commit {}, {}, makes {}", id, comment, now.text());
    for (auto& card : cards_) card.checkWrites(now);
    if (comment.starts_with("the confirmed commit")) return;
    Ledger::Open ofACard{.isSpared = true};
    const auto write = std::ranges::find(ledger_.open, comment, &Ledger::Open::comment);
    if (write == ledger_.open.end() && !comment.empty())
        world().violate(comment + " was stored after its reply");
    ledger_.commit(write != ledger_.open.end() ? *write : ofACard, now);
    ++commits;
}

void Supervisor::hear(const model::Node& event) {
    if (!isUp()) return;
    if (event.schema().name == "netconf-confirmed-commit") {
        const auto& what = event.childValue("confirm-event");
        log::info("the confirmed commit: {}", what);
        if (what != "timeout" && what != "cancel") return;

        ledger_.wentBack(running());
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
    ledger_.read(running, ledger_.now());
    for (const auto& card : cards_) {
        if (!takesCommits(card)) continue;
        const auto& shown = shown_.at(card.name);
        // The server cannot know yet of a lost link, or of a wish that is on its way.
        if (!isStrict && (shown.wire->isCut || card.awaitsReplay)) continue;
        auto share = card.shareOf(running);
        auto held = card.hardwareFor(running);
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

void Supervisor::checkWritable() {
    if (isUp()) spawn(errands_->checkWritable());
}
void Supervisor::read() { spawn(readOnce()); }
void Supervisor::call(const std::string& path) { spawn(callOnce(path)); }

Task<> Supervisor::readOnce() {
    const auto before = shown_;
    const auto& schema = server_->engine.schema();
    const auto since = ledger_.now();
    const bool wantsState = world().chance(60);
    Read request{client_, Target::Running, wantsState ? Read::State::Added : Read::State::None};
    const auto path = model::Path::parse(schema, "/simulated:reporter");
    request.filter.subtree = model::Selection::fromPath(schema, path);
    const Printer print = [&](const model::Node& root, const model::PrintOptions&) {
        const auto seen = Config::of(root);
        if (isUp()) ledger_.read(seen, since);
        Slices::await(server_->runtime.tasks.sleep(world().upTo(500ms)));
        if (Config::of(root) != seen) world().violate("a slow read saw two states");
        if (!wantsState) return;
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
