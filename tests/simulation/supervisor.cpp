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
    shown_.clear();
    openRequests_ = 0;
    process.isDead = false;
    const bool isDiskFailing = disk.failsIn != 0;
    try {
        auto& engine = server_.emplace(options).engine;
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
    Write look{client_, Validate{Target::Running}};
    look.precondition = [this](const model::Node& root) {
        root_ = &root;
        lastCommit_ = server_->engine.versionOf(Target::Running).lastCommit;
        if (isUp()) ledger_.restarted(running());
    };
    spawn(server_->engine.write(std::move(look)));
}

Config Supervisor::running() const {
    const model::ViewScope committed({});
    return Config::of(*root_);
}

void Supervisor::hear(const model::Node& event) {
    if (!isUp()) return;
    if (event.schema().name == "netconf-confirmed-commit") {
        const auto& what = event.childValue("confirm-event");
        if (what != "timeout" && what != "cancel") return;
        lastCommit_ = server_->engine.versionOf(Target::Running).lastCommit;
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
    if (isUp() && ledger_.open.size() < 3) spawn(writeOnce());
}

void Supervisor::read() { spawn(readOnce()); }
void Supervisor::call(const std::string& path) { spawn(callOnce(path)); }

/// The ledger follows at the commit point, and the reply must agree with whether that was reached.
Task<> Supervisor::send(Write request, const Ledger::Open& write) {
    const auto* commit = std::get_if<Commit>(&request.goal);
    const bool isCommit = commit != nullptr;
    const bool isConfirmed = isCommit && commit->confirmed;
    bool hasSucceeded = false;
    std::size_t triedAt = 0;
    request.precondition = [&](const model::Node&) { triedAt = ledger_.now(); };
    request.onSuccess = [&] {
        hasSucceeded = true;
        if (!isUp()) return;
        if (isCommit && (!isConfirmed || !ledger_.base))
            ledger_.base = isConfirmed ? std::optional(ledger_.last()) : std::nullopt;
        const auto id = server_->engine.versionOf(Target::Running).lastCommit;
        if (std::exchange(lastCommit_, id) == id) return ledger_.changedNothing(write);
        overtaken += triedAt != ledger_.now() ? 1 : 0;
        ledger_.commit(write, running());
        ++commits;
    };
    bool isOk = true;
    try {
        co_await server_->engine.write(std::move(request));
    } catch (const Errors& errors) {
        log::info("a writer was told: {}", errors.what());
        isOk = false;
        const auto& error = errors.all[0];
        const bool isOfTheModel = !error.appTag.empty() && error.card.empty();
        if (isUp() && isOfTheModel) ledger_.brokeAConstraint(write);
        if (isUp() && !isOfTheModel && error.tag != ErrorTag::InvalidValue && error.card.empty() &&
            error.cause != ErrorCause::Store)
            world().violate("a writer was told: " + error.message);
    }
    if (isOk != hasSucceeded) world().violate("the reply does not agree with the commit");
}

Task<> Supervisor::writeByCandidate(Ledger::Open& write, const Edit& edit) {
    auto& engine = server_->engine;
    co_await engine.sessionService().discardChanges(client_);
    Commit commit;
    write.confirms = ledger_.base.has_value();
    if (write.confirms) {
        write.changes.clear();
    } else {
        Write first{client_, EditCandidate{edit}};
        co_await engine.write(std::move(first));
        if (world().chance(30)) co_await server_->runtime.tasks.sleep(world().upTo(200ms));
        if (makesConfirmedCommits && world().chance(40)) commit.confirmed = {1 + world().below(3)};
    }
    Write request{client_, commit};
    co_await send(std::move(request), write);
}

Task<> Supervisor::writeOnce() {
    if (ledger_.base && world().chance(10))
        co_return co_await server_->engine.sessionService().cancelCommit(client_, std::nullopt);
    std::vector<Change> changes(world().chance(60) ? 1 : 2 + world().below(2));
    const bool isByCandidate =
        world().chance(20) && std::ranges::none_of(ledger_.open, &Ledger::Open::isByCandidate);
    if (isByCandidate)
        std::erase_if(changes, [](const Change& change) { return change.key.first == "rule"; });
    std::string xml;
    for (const auto& change : changes) xml += change.xml();
    const auto write =
        ledger_.open.insert(ledger_.open.end(), {std::move(changes), ledger_.now(), isByCandidate});
    // One that a dead server has not answered may still turn up in the store.
    const std::shared_ptr<void> answered(nullptr, [&](void*) {
        if (isUp()) ledger_.open.erase(write);
    });
    const auto document = model::Document::fromXmlFragment(xml);
    const auto edit = Edit::from(document.root(), model::EditOperation::Merge);
    Write request{client_, EditRunning{edit}};
    auto writing =
        isByCandidate ? writeByCandidate(*write, edit) : send(std::move(request), *write);
    co_await writing;
    if (world().chance(20)) audit(false);
}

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
