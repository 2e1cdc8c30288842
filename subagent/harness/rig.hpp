#pragma once

#include "backplane/harness.hpp"
#include "subagent/sdk/host.hpp"
#include "ycontrol/routing/plan.hpp"

namespace backplane::sil {

/// Plays the server's part in transactions and replays, for one Host in this thread.
class Rig : public Link {
public:
    Rig(const HarnessOptions& options, std::function<void(Module&)> init);
    ~Rig() override;

    /// Starts the code afresh, and replays it.
    void start();
    void transact(const std::function<void(model::ChangeSet&)>& edit);
    /// Hands the Host a message as the bus would. Throws the Error that it answers with.
    ycontrol::Message exchange(ycontrol::Body body);
    [[nodiscard]] ycontrol::Caller newCaller(std::string_view prefix = "");
    [[nodiscard]] std::vector<ycontrol::Notification> takeNotifications();
    [[nodiscard]] const ycontrol::Share& share() const { return share_; }

    model::Tree tree;
    base::Loop loop;

private:
    using Planner = std::function<ycontrol::Plan(std::optional<ycontrol::HookType>)>;

    ycontrol::Message ask(ycontrol::HookGetRequest request) override;
    void write(ycontrol::EditRequest request, WriteDone done) override;
    void notify(ycontrol::Notification notification) override;
    void requestReplay() override;

    void replay();
    ycontrol::Plan plan(std::optional<ycontrol::HookType> hook, bool forward);
    bool runHooks(ycontrol::StartTransaction message, ycontrol::Plan calls);
    void runPhases(const ycontrol::StartTransaction& header, const Planner& planner);
    void undo(ycontrol::StartTransaction message, bool hasCommitted);

    std::function<void(Module&)> init_;
    std::vector<std::string> scopes_;
    ycontrol::Share share_;
    std::optional<model::ChangeSet> changes_;
    ycontrol::Additions additions_;
    unsigned requests_ = 0;
    std::mutex notificationsMutex_;
    std::vector<ycontrol::Notification> notifications_;
    std::optional<Host> host_;
};

/// A message as its receiver sees it.
[[nodiscard]] ycontrol::Message asReceived(ycontrol::Body body);
/// Adds what the get callbacks say of `wanted` to `node`, a copy of the configuration.
void addState(Rig& rig, model::Node& node, const model::Path& wanted);

}  // namespace backplane::sil
