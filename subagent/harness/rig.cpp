#include "subagent/harness/rig.hpp"

#include "model/edit/editor.hpp"
#include "model/edit/settle.hpp"
#include "model/loading/module_chooser.hpp"
#include "model/validation/validator.hpp"
#include "ycontrol/routing/card_write.hpp"

namespace backplane::sil {
namespace {

using ycontrol::HookType;
using ycontrol::Plan;

model::SchemaPtr compile(const HarnessOptions& options) {
    model::ModuleChooser chooser(options.modpath);
    // Stream callbacks are registered under this module, which every server has.
    chooser.pin("ietf-netconf");
    auto specs = options.modules;
    std::erase_if(specs, [&](const std::string& spec) {
        const bool isFeature = !model::isPlace(spec) && spec.find(':') != std::string::npos;
        if (isFeature) chooser.enableOnly(spec);
        return isFeature;
    });
    chooser.add(specs);
    return chooser.compile();
}

}  // namespace

ycontrol::Message asReceived(ycontrol::Body body) {
    ycontrol::Message received;
    decode(ycontrol::encode({.subsysId = "test", .body = std::move(body)}), received);
    return received;
}

Rig::Rig(const HarnessOptions& options, std::function<void(Module&)> init)
    : tree(compile(options)), init_(std::move(init)), scopes_(options.scopes) {
    model::settleEmpty(tree);
}

Rig::~Rig() {
    host_.reset();
    loop.discard();
}

void Rig::start() {
    const bool isFirst = !host_;
    host_.emplace(loop, *this, "test", scopes_);
    host_->setSchema(tree.schema, {});
    host_->add("sil", init_);
    share_ = {};
    share_.add(*tree.schema, host_->callbacks().request);
    if (const auto& extras = host_->callbacks().request.ours; isFirst && extras) {
        model::ChangeSet changes(tree);
        model::Editor(changes).apply(
            model::Document::fromXmlFragment(extras->initialConfig.xml).root());
        model::settle(changes, 0);
        changes.commit();
    }
    replay();
}

ycontrol::Caller Rig::newCaller(std::string_view prefix) {
    return {std::string(prefix) + std::to_string(++requests_), "tester"};
}

ycontrol::Message Rig::exchange(ycontrol::Body body) {
    ycontrol::Message answer;
    host_->handle(asReceived(std::move(body)).body,
                  [&](ycontrol::Body reply) { answer = asReceived(std::move(reply)); });
    if (const auto* failure = answer.as<ycontrol::Failure>()) throw ycontrol::toError(*failure);
    return answer;
}

ycontrol::Message Rig::ask(ycontrol::HookGetRequest request) {
    if (changes_) changes_->seek(request.isRunning ? 0 : changes_->size());
    return asReceived(ycontrol::readForHook(tree, share(), request.path, true));
}

void Rig::write(ycontrol::EditRequest request, WriteDone done) {
    loop.post([this, request = std::move(request), done = std::move(done)] {
        try {
            translated([&] {
                const auto received = asReceived(request);
                transact([&](model::ChangeSet& changes) {
                    auto paths = ycontrol::applyCardWrite(
                        changes, *received.as<ycontrol::EditRequest>(), share(), {});
                    if (request.skipSil) additions_.note(std::move(paths), true, changes, 0);
                });
            });
        } catch (const Error& error) {
            return done(&error);
        }
        done(nullptr);
    });
}

void Rig::notify(ycontrol::Notification notification) {
    const std::lock_guard lock(notificationsMutex_);
    notifications_.push_back(std::move(notification));
}

std::vector<ycontrol::Notification> Rig::takeNotifications() {
    const std::lock_guard lock(notificationsMutex_);
    return std::exchange(notifications_, {});
}

void Rig::requestReplay() {
    loop.post([this] { replay(); });
}

void Rig::replay() {
    ycontrol::StartTransaction header{newCaller(ycontrol::replayPrefix), "running"};
    header.loadConfig = header.isHookLoad = true;
    runPhases(header, [this](std::optional<HookType> hook) {
        return hook ? Plan::ofLoadHooks(tree.root, share(), *hook)
                    : Plan::ofLoad(tree.root, share());
    });
}

void Rig::transact(const std::function<void(model::ChangeSet&)>& edit) {
    const std::shared_ptr<void> close(nullptr, [this](void*) { changes_.reset(); });
    additions_ = {};
    auto& changes = changes_.emplace(tree);
    edit(changes);
    if (model::Delta::forward(changes).empty()) return;
    runPhases({newCaller(), "running"},
              [this](std::optional<HookType> hook) { return plan(hook, true); });
}

Plan Rig::plan(std::optional<HookType> hook, bool forward) {
    auto& changes = changes_.value();
    const auto delta = forward ? model::Delta::forward(changes) : model::Delta::backward(changes);
    if (forward && !hook) model::Validator(share().skippedLeafrefs).checkAll(tree);
    const ycontrol::PlanOptions options{
        .additions = &additions_, .changes = &changes, .isBackward = !forward};
    return hook ? Plan::ofHooks(delta, share(), *hook, options)
                : Plan::ofChange(delta, share(), options);
}

/// Returns true if the hooks added edits.
bool Rig::runHooks(ycontrol::StartTransaction message, Plan calls) {
    if (calls.empty()) return false;
    message.validate = true;
    message.loadConfig = false;
    message.encodedEdits = std::move(calls.parts);
    const auto answer = exchange(std::move(message));
    const auto& added = answer.as<ycontrol::TransactionResponse>()->addedEdits;
    for (const auto& edit : added) {
        changes_->seek(changes_->size());
        ycontrol::applyAddedEdit(*changes_, edit, additions_);
    }
    additions_.review(*changes_);
    return !added.empty();
}

void Rig::runPhases(const ycontrol::StartTransaction& header, const Planner& planner) {
    const auto& id = header.caller.transactionId;
    const auto validate = [&] {
        auto message = header;
        message.encodedEdits = planner(std::nullopt).parts;
        exchange(std::move(message));
    };
    const auto complete = [&](const char* phase) {
        exchange(ycontrol::CommitCompletenessHook{header.caller, phase});
    };
    bool hasApplied = false;
    bool hasCommitted = false;
    try {
        exchange(ycontrol::TransactionStartHook{header.caller, false, false, true});
        runHooks(header, planner(HookType::Set));
        validate();
        if (runHooks(header, planner(HookType::PostSet))) validate();
        complete("validate");
        hasApplied = true;
        exchange(ycontrol::ContinueTransaction{id, "apply"});
        complete("apply");
        exchange(ycontrol::ContinueTransaction{id, "commit"});
        hasCommitted = true;
        runHooks(header, planner(HookType::Transaction));
        complete("commit");
    } catch (...) {
        undo(header, hasCommitted);
        if (hasApplied) complete("rollback");
        exchange(ycontrol::TransactionCompleteHook{id});
        throw;
    }
    if (changes_) changes_->commit();
    changes_.reset();
    exchange(ycontrol::TransactionCompleteHook{id});
}

void Rig::undo(ycontrol::StartTransaction message, bool hasCommitted) {
    exchange(ycontrol::ContinueTransaction{message.caller.transactionId, "rollback"});
    if (!hasCommitted || !changes_) return;
    message.reverseEdit = true;
    message.encodedEdits = plan(std::nullopt, false).parts;
    exchange(std::move(message));
}

}  // namespace backplane::sil
