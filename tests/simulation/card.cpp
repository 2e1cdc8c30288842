#include "tests/simulation/card.hpp"

#include <algorithm>

#include "backplane/sil.hpp"
#include "base/log.hpp"

namespace backplane::simulation {
namespace {

void pass(Mortal& process, Duration time) {
    const auto end = world().now + time;
    while (!process.isDead && world().now < end) world().running->block(end - world().now);
}

Config::Key keyOf(const sil::Edit& edit) {
    const auto path = edit.schemaPath();
    return {path.substr(path.find(':') + 1), std::stoi(edit.key("id"))};
}

}  // namespace

Card::Card(Role given)
    : role(given), name("card" + std::to_string(int(given))), port(network().ports[name]) {}

void Card::start() {
    const auto process = port.process = std::make_shared<Mortal>();
    if (secondPort != nullptr) secondPort->process = process;
    const auto running = std::make_shared<sil::Agent*>();
    process->die = [this, &dead = process->isDead, running] {
        dead = true;
        module_ = nullptr;
        for (auto* used : {&port, secondPort}) {
            if (used != nullptr && used->wire) used->wire->cut(silenceOfADeath());
        }
        if (*running != nullptr) (*running)->stop();
    };
    std::erase_if(fibers_, [](const auto& fiber) { return fiber->isDone(); });
    fibers_.push_back(std::make_shared<Fiber>([this, process, running] {
        if (process->isDead) return;
        sil::AgentOptions options{name, name};
        options.logLevel = log::enabled(log::Level::Info) ? "info" : "off";
        if (role <= Role::SmallerLinks)
            options.scopes = {"/simulated:link[slot=" + std::to_string(int(role)) + "]"};
        sil::Agent agent(options);
        *running = &agent;
        if (secondPort != nullptr) agent.addServer(name + "+");
        if (role == Role::SmallerLinks) agent.skipRefusedInReplays();
        agent.add(name, [&](sil::Module& module) { host(module, process); });
        try {
            agent.run();
        } catch (const sil::Error& error) {
            // It gives up if it is refused before it has served, as while its old link lingers.
            if (std::string_view(error.what()).find("another live process") == std::string::npos)
                world().violate(name + " gave up: " + error.what());
        }
        *running = nullptr;
        if (!process->isDead) process->die();
    }));
    fibers_.back()->wake();
}

void Card::crash(unsigned steps) {
    if (isDead()) return;
    steps == 0 ? port.process->die() : void(port.process->stepsLeft = steps);
}

void Card::reset() {
    if (module_ == nullptr) return;
    module_->post([this] {
        if (module_ == nullptr) return;
        hardware = {};
        awaitsReplay = true;
        hasReplayBegun_ = false;
        module_->triggerReplay();
    });
}

void Card::write() {
    if (module_ == nullptr) return;
    module_->post([this] {
        if (module_ == nullptr) return;
        const bool skips = world().chance(40);
        const auto value = fmt::format("{}w{}", skips ? skippedMark : "", ++writes_);
        const auto done = [this, value](const sil::Error* failure) {
            if (failure == nullptr) return void(++world().operations["card write"]);
            // Only an answer says what became of it.
            const std::string_view message = failure->what();
            if (message.find("may or may not") != std::string::npos ||
                failure->appTag == "outcome-unknown")
                return;
            refusedWrites_.insert(value);
            checkWrites({});
        };
        module_->write(fmt::format("/simulated:mark[id={}]", world().below(8)), {{"value", value}},
                       {.skipCallback = skips}, done);
    });
}

void Card::checkWrites(const Config& running) {
    for (const auto& [key, value] : running.entries) {
        if (key.first == "mark" && value.find('w') != std::string::npos)
            storedWrites_.insert(value);
    }
    for (const auto& value : refusedWrites_) {
        if (storedWrites_.contains(value))
            world().violate(name + " was refused " + value + ", but running has had it");
    }
}

Config Card::hardwareFor(const Config& running) const {
    auto held = hardware;
    for (const auto& [key, value] : running.entries) {
        if (role == Role::Marks && key.first == "mark" && value.starts_with(skippedMark))
            held.entries[key] = value;
    }
    return held;
}

bool Card::hasStopped() const { return std::ranges::all_of(fibers_, &Fiber::isDone); }

Config Card::shareOf(Config running) const {
    if (role != Role::Routes) running.rules.clear();
    std::erase_if(running.entries, [this](const auto& entry) {
        const auto& list = entry.first.first;
        if (role <= Role::SmallerLinks) return list != "link" || entry.second[0] - '0' != int(role);
        return list != "route" && (role != Role::Marks || list != "mark");
    });
    return running;
}

bool Card::enter(Mortal& process, const sil::Edit* edit) {
    if (!process.step()) return false;
    pass(process, hangsIn != 0 && --hangsIn == 0 ? 2s + world().upTo(8s) : world().upTo(slowness));
    if (!process.step()) return false;
    const bool isLacking = lacksALink && edit != nullptr && !edit->deleted() &&
                           keyOf(*edit).second == 7 && !edit->context().reverse;
    if (!isLacking && (failsIn == 0 || --failsIn != 0)) return true;
    if (edit != nullptr && edit->context().replay) refused.insert(keyOf(*edit));
    throw sil::Error("the hardware says no");
}

void Card::program(const sil::Edit& edit) {
    const auto key = keyOf(edit);
    if (key.first != "rule") {
        if (edit.deleted()) return void(hardware.entries.erase(key));
        loaded_.entries[key] = hardware.entries[key] =
            (key.first == "link" ? edit.update().find("slot").value_or("") : "") +
            edit.update().find("value").value_or("");
        return;
    }
    using Where = sil::Position::Where;
    const auto position = edit.position();
    if (!edit.deleted() && position.where == Where::Unchanged) return;
    auto& rules = hardware.rules;
    std::erase(rules, key.second);
    if (edit.deleted()) return;
    loaded_.rules.push_back(key.second);
    auto at = position.where == Where::First ? rules.begin() : rules.end();
    if (position.where == Where::After)
        at = std::ranges::find(rules, position.after.get<int>("id"));
    rules.insert(position.where == Where::After && at != rules.end() ? at + 1 : at, key.second);
}

void Card::host(sil::Module& module, const std::shared_ptr<Mortal>& process) {
    if (process->isDead) return;
    module_ = &module;
    const auto step = [=, this](const sil::Edit& edit) { enter(*process, &edit); };
    sil::EditHandlers handlers{step, step, [=, this](const sil::Edit& edit) {
                                   if (enter(*process, &edit)) program(edit);
                               }};
    if (role == Role::HookedLinks) {
        handlers.rollback = step;
        const auto mark = [=, this, &module](const sil::Edit& edit) {
            if (!enter(*process, &edit) || edit.context().replay || !world().chance(50)) return;
            const bool skips = world().chance(30);
            const auto value = (skips ? skippedMark : "") + std::to_string(world().below(100));
            module.addEdit("/simulated:mark[id=" + edit.key("id") + "]", {{"value", value}},
                           {.skipCallback = skips});
        };
        module.onSetHook("/simulated:link", mark);
        module.onPostSetHook("/simulated:link", mark);
        module.onTransactionHook("/simulated:link", step);
    }
    if (role <= Role::SmallerLinks) module.onEdit("/simulated:link", handlers);
    if (role == Role::Routes) {
        module.onEdit("/simulated:rule", handlers, sil::EditStyle::Edit2);
        handlers.validate = [=, this, &module](const sil::Edit& edit) {
            if (enter(*process, &edit))
                std::ignore =
                    module.readAll(world().chance(70) ? "/simulated:rule" : "/simulated:link");
        };
        handlers.apply = handlers.validate;
        module.onEdit("/simulated:route", handlers);
        module.onRpc("/simulated:work",
                     {.invoke = [=, this](const sil::Call&) { pass(*process, workTime); }});
        if (hearsEveryCommit)
            module.onStage(sil::Stage::CommitComplete,
                           [=, this](const sil::Context&) { enter(*process); });
    }
    if (role == Role::Marks) {
        module.onChange({"/simulated:mark", "/simulated:route"},
                        {.commit = [=, this](const std::vector<sil::Edit>& edits) {
                            if (!enter(*process)) return;
                            for (const auto& edit : edits) program(edit);
                        }});
    }
    module.onGet("/simulated:reporter", [=, this](const sil::Get& get) {
        if (enter(*process)) get.add({{"id", name}});
    });
    module.onReplayBegin([=, this] {
        if (!enter(*process)) return;
        ++fullReplays;
        loaded_ = {};
        hasReplayBegun_ = true;
    });
    module.onReplayEnd([=, this] {
        if (!enter(*process)) return;
        std::erase_if(hardware.entries,
                      [&](const auto& entry) { return !loaded_.entries.contains(entry.first); });
        std::erase_if(hardware.rules,
                      [&](int id) { return std::ranges::count(loaded_.rules, id) == 0; });
        awaitsReplay &= !hasReplayBegun_;
    });
}

}  // namespace backplane::simulation
