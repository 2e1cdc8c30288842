#include "subagent/sdk/host.hpp"

#include <algorithm>

#include "base/log.hpp"

namespace backplane::sil {
namespace {

using Event = Registrations::Event;

std::string transactionOf(const auto& message) {
    if constexpr (requires { message.caller; }) return message.caller.transactionId;
    if constexpr (requires { message.transactionId; }) return message.transactionId;
    return "";
}

}  // namespace

Host::~Host() {
    if (participant_) participant_->abandon();
    while (!modules_.empty()) remove(std::string(modules_.back().state_->name));
}

model::SchemaPtr Host::schema() const {
    const std::lock_guard lock(schemaMutex_);
    return schema_;
}

void Host::setSchema(const model::SchemaPtr& schema, ycontrol::DeleteOrder deleteOrder,
                     bool skipsRefused) {
    if (!participant_) {
        participant_.emplace(callbacks_, schema,
                             Participant::Handlers{[this] { becomeReady(); },
                                                   [this](std::size_t done, std::size_t total) {
                                                       link.progress(done, total);
                                                   },
                                                   [this] { link.requestDifferences(); }});
    }
    participant_->abandon();
    participant_->deleteOrder = deleteOrder;
    participant_->skipsRefused = skipsRefused;
    participant_->changeSchema(schema);
    {
        const std::lock_guard lock(schemaMutex_);
        schema_ = schema;
    }
    index();
}

void Host::index() {
    std::vector<const Registrations*> libraries;
    for (const auto& module : modules_) libraries.push_back(&module.state_->registrations);
    callbacks_ = {};
    callbacks_ = Callbacks(*schema_, std::move(libraries), scopes_);
}

void Host::add(const std::string& name, const std::function<void(Module&)>& init) {
    auto& module = modules_.emplace_back(*this, name);
    try {
        init(module);
        module.state_->isRegistering = false;
        index();
    } catch (...) {
        const auto error = currentError();
        remove(name);
        throw base::Error(error.tag, fmt::format("{} failed to start: {}", name, error.describe()));
    }
}

void Host::remove(const std::string& name) {
    const auto module = std::find_if(modules_.rbegin(), modules_.rend(),
                                     [&](const Module& item) { return item.state_->name == name; });
    if (module == modules_.rend()) return;
    const auto& events = module->state_->registrations.events;
    for (auto [entry, end] = events.equal_range(Event::Cleanup); entry != end; ++entry)
        runLogged("cleanup of " + name, entry->second);
    modules_.erase(std::next(module).base());
    runLogged("registration", [this] { index(); });
}

void Host::becomeReady() {
    replayedFrom_ = serverStore;
    for (auto& module : modules_) {
        while (auto entry = module.state_->registrations.events.extract(Event::Ready)) {
            runLogged("init2 of " + module.state_->name, entry.mapped());
        }
    }
}

void Host::linkLost() {
    pages_.clear();
    ahead_.reset();
    failureAhead_ = nullptr;
    if (participant_) participant_->abandon();
    for (const auto& stream : std::set(activeStreams_)) tellStream(stream, false);
}

void Host::tellStream(const std::string& stream, bool active) {
    if (active ? !activeStreams_.insert(stream).second : activeStreams_.erase(stream) == 0) return;
    for (const auto* library : callbacks_.libraries) {
        for (const auto& entry : library->streamHandlers) {
            if (entry.first.empty() || entry.first == stream)
                runLogged("a stream callback", [&] { entry.second(stream, active); });
        }
    }
}

void Host::runStage(Stage stage, const Context& context) {
    for (const auto* library : callbacks_.libraries) {
        for (auto [entry, end] = library->stages.equal_range(stage); entry != end; ++entry)
            entry->second(context);
    }
}

void Host::addEdit(ycontrol::AddedEdit edit) {
    if (!added_) throw Error("only a Set Hook or a Post Set Hook may add an edit");
    added_->push_back(std::move(edit));
}

void Host::takeAhead(const ycontrol::EditsAhead& ahead) {
    if (!ahead_) ahead_.emplace(std::make_shared<Frame>(schema_, Context()));
    try {
        for (const auto& edit : ahead.edits) ahead_->add(edit);
    } catch (const base::Error&) {
        if (!failureAhead_) failureAhead_ = std::current_exception();
    }
}

EditBinder Host::bind(const ycontrol::StartTransaction& request) {
    auto bound =
        ahead_ ? std::move(*ahead_) : EditBinder(std::make_shared<Frame>(schema_, Context()));
    ahead_.reset();
    if (failureAhead_) std::rethrow_exception(std::exchange(failureAhead_, nullptr));
    for (const auto& edit : request.edits) bound.add(edit);
    bound.frame->context = contextOf(request, !bound.hookType.empty());
    return bound;
}

ycontrol::Body Host::runHooks(const ycontrol::StartTransaction& request, const EditBinder& bound) {
    const auto& edits = bound.edits;
    ycontrol::TransactionResponse response{request.caller.transactionId};
    for (std::size_t i = 0; i < edits.size(); ++i) {
        for (auto [entry, end] = callbacks_.hooks.equal_range(edits[i]->path.target());
             entry != end; ++entry) {
            const auto& hook = *entry->second;
            if (nameOf(hook.type) != bound.hookType) continue;
            if (hook.type != ycontrol::HookType::Transaction) added_.emplace();
            try {
                hook.hook(Edit(edits[i]));
            } catch (...) {
                added_.reset();
                throw currentError(edits[i]->path);
            }
            // What a hook adds during a replay is in running already.
            if (added_ && !request.isHookLoad)
                std::ranges::move(*added_, std::back_inserter(response.addedEdits));
            added_.reset();
        }
        link.progress(i + 1, edits.size());
    }
    return response;
}

ycontrol::Body Host::answer(const ycontrol::Body& body) {
    if (!participant_)
        throw base::Error(ErrorTag::OperationFailed, "the schemas have not arrived yet");
    if (const auto* start = std::get_if<ycontrol::StartTransaction>(&body)) {
        auto bound = bind(*start);
        return bound.hookType.empty() ? participant_->start(*start, std::move(bound))
                                      : runHooks(*start, bound);
    }
    if (const auto* next = std::get_if<ycontrol::ContinueTransaction>(&body))
        return participant_->advance(*next);
    if (const auto* get = std::get_if<ycontrol::GetRequest>(&body)) {
        if (get->ours && get->ours->rest) return pages_.next(*get);
        auto response = serveGet(callbacks_, schema_, *get, link, *participant_);
        if (get->ours && get->ours->paged) pages_.cut(response);
        return response;
    }
    if (std::holds_alternative<ycontrol::VerifyRequest>(body)) return participant_->verify();
    if (const auto* ahead = std::get_if<ycontrol::EditsAhead>(&body)) {
        takeAhead(*ahead);
    } else if (const auto* cancel = std::get_if<ycontrol::CancelTransaction>(&body)) {
        participant_->cancel(cancel->transactionId);
    } else if (const auto* begin = std::get_if<ycontrol::TransactionStartHook>(&body)) {
        transaction_ = contextOf(begin->caller, begin->isRunning ? "running" : "candidate");
        transaction_.validateOnly = begin->isValidate;
        transaction_.reverse = begin->isRollback;
        transaction_.replay = begin->caller.transactionId.starts_with(ycontrol::replayPrefix);
        runStage(Stage::TransactionStart, transaction_);
    } else if (const auto* hook = std::get_if<ycontrol::CommitCompletenessHook>(&body)) {
        auto context = contextOf(hook->caller, "running");
        context.replay = hook->caller.transactionId.starts_with(ycontrol::replayPrefix);
        runStage(hook->phase == "validate" ? Stage::ValidateComplete
                 : hook->phase == "apply"  ? Stage::ApplyComplete
                 : hook->phase == "commit" ? Stage::CommitComplete
                                           : Stage::RollbackComplete,
                 context);
    } else if (const auto* end = std::get_if<ycontrol::TransactionCompleteHook>(&body)) {
        const auto& ended = end->transactionId;
        runStage(Stage::TransactionComplete,
                 transaction_.transactionId == ended
                     ? transaction_
                     : Context{.transactionId = ended,
                               .replay = ended.starts_with(ycontrol::replayPrefix)});
    } else if (const auto* event = std::get_if<ycontrol::StreamCallbackEvent>(&body)) {
        tellStream(event->stream, event->subevent == "active");
    } else {
        throw base::Error(ErrorTag::OperationNotSupported,
                          fmt::format("a sub-agent does not take {}", nameOf(body)));
    }
    return ycontrol::Ok{};
}

void Host::handle(const ycontrol::Body& body, const std::function<void(ycontrol::Body)>& reply) {
    const log::InTransaction scope(
        std::visit([](const auto& message) { return transactionOf(message); }, body));
    try {
        if (const auto* rpc = std::get_if<ycontrol::RpcRequest>(&body)) {
            serveCall(
                callbacks_, schema_,
                {rpc->caller, fmt::format("/{}:{}", rpc->module, rpc->name), {}, rpc->input}, link,
                [&](std::string output) {
                    reply(ycontrol::RpcResponse{rpc->caller.transactionId, {std::move(output)}});
                });
        } else if (const auto* action = std::get_if<ycontrol::ActionRequest>(&body)) {
            serveCall(callbacks_, schema_, *action, link, [&](std::string output) {
                reply(ycontrol::ActionResponse{action->caller.transactionId, {std::move(output)}});
            });
        } else {
            reply(answer(body));
        }
    } catch (...) {
        const auto error = currentError();
        log::warning("{} failed: {}", nameOf(body), error.describe());
        reply(ycontrol::toFailure(error, true));
    }
}

}  // namespace backplane::sil
