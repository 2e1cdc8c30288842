#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/escape.hpp"
#include "base/log.hpp"
#include "base/text.hpp"
#include "model/schema/describe.hpp"
#include "model/tree/bind.hpp"
#include "model/tree/print.hpp"
#include "subagent/sdk/host.hpp"
#include "subagent/sdk/json_check.hpp"
#include "subagent/sdk/json_xml.hpp"
#include "ycontrol/routing/card_write.hpp"

namespace backplane::sil {
namespace {

using model::Kind;
using Event = Registrations::Event;

Registrations& open(Module::State& state) {
    if (!state.isRegistering) throw Error("callbacks are registered during init only");
    return state.registrations;
}

/// The path in its one canonical spelling.
std::string resolve(const Module::State& state, const std::string& path) {
    return translated(
        [&] { return ycontrol::resolveCallbackPath(*state.host.schema(), path).path(); });
}

template <class Map>
void claim(Map& map, const std::string& path, typename Map::mapped_type handler) {
    if (!map.emplace(path, std::move(handler)).second)
        throw Error(path + " has two callbacks of one kind");
}

void requireStreamName(const std::string& stream) {
    if (!base::isName(stream))
        throw Error(base::inQuotes(stream) + " is not a stream's name of up to 64 characters");
}

}  // namespace

Module::Module(Host& host, std::string name)
    : state_(std::make_shared<State>(State{host, std::move(name)})) {}
Module::~Module() = default;

void Module::onEdit(const std::string& path, EditHandlers handlers, EditStyle style) {
    claim(open(*state_).edits, resolve(*state_, path), {std::move(handlers), style});
}

void Module::onChange(const std::vector<std::string>& paths, ChangeHandlers handlers) {
    for (const auto& path : paths) open(*state_).changePaths.insert(resolve(*state_, path));
    open(*state_).changes.push_back(std::move(handlers));
}

void Module::onGet(const std::string& path, std::function<void(const Get&)> handler) {
    claim(open(*state_).getters, resolve(*state_, path), std::move(handler));
}

void Module::onRpc(const std::string& path, CallHandlers handlers) {
    claim(open(*state_).calls, resolve(*state_, path), std::move(handlers));
}

void Module::onSetHook(const std::string& path, std::function<void(const Edit&)> hook,
                       HookFormat format) {
    open(*state_).hooks.push_back(
        {resolve(*state_, path), ycontrol::HookType::Set, format, std::move(hook)});
}

void Module::onPostSetHook(const std::string& path, std::function<void(const Edit&)> hook,
                           HookFormat format) {
    open(*state_).hooks.push_back(
        {resolve(*state_, path), ycontrol::HookType::PostSet, format, std::move(hook)});
}

void Module::onTransactionHook(const std::string& path, std::function<void(const Edit&)> hook,
                               HookFormat format) {
    open(*state_).hooks.push_back(
        {resolve(*state_, path), ycontrol::HookType::Transaction, format, std::move(hook)});
}

void Module::onStage(Stage stage, std::function<void(const Context&)> handler) {
    open(*state_).stages.emplace(stage, std::move(handler));
}

void Module::onStream(const std::string& stream,
                      std::function<void(const std::string&, bool)> handler) {
    if (!stream.empty()) declareStream(stream);
    open(*state_).streamHandlers.emplace(stream, std::move(handler));
}

void Module::onReplayBegin(std::function<void()> handler) {
    open(*state_).events.emplace(Event::ReplayBegin, std::move(handler));
}
void Module::onReplayEnd(std::function<void()> handler) {
    open(*state_).events.emplace(Event::ReplayEnd, std::move(handler));
}
void Module::onReady(std::function<void()> handler) {
    open(*state_).events.emplace(Event::Ready, std::move(handler));
}
void Module::onCleanup(std::function<void()> handler) {
    open(*state_).events.emplace(Event::Cleanup, std::move(handler));
}

void Module::declareStream(const std::string& stream) {
    requireStreamName(stream);
    open(*state_).streams.insert(stream);
}

void Module::skipLeafrefValidation(const std::string& path) {
    open(*state_).skippedLeafrefs.insert(resolve(*state_, path));
}

void Module::offerInitialConfig(const Json& config, Check check) {
    const auto schema = state_->host.schema();
    if (check == Check::Here) requireFit({}, schema->root(), config);
    open(*state_).initialConfig += membersAsXml(*schema, schema->root(), config);
}

void Module::addEdit(const std::string& path, const Json& value, const AddOptions& options) {
    state_->host.addEdit(
        translated([&] { return editAsXml(*state_->host.schema(), path, value, options); }));
}

void Module::write(const std::string& path, const Json& value, const AddOptions& options,
                   WriteDone done) {
    const auto schema = state_->host.schema();
    const auto tell = [alive = std::weak_ptr(state_), path, done = std::move(done),
                       isCreate = options.operation == "create"](const Error* failure) {
        if (alive.expired()) return;
        if (done) return runLogged("the end of a write", [&] { done(failure); });
        if (failure == nullptr) return;
        log::write(isCreate && failure->tag == nameOf(ErrorTag::DataExists) ? log::Level::Debug
                                                                            : log::Level::Error,
                   fmt::format("the write of {} failed: {}", path, failure->what()));
    };
    state_->host.link.write(
        translated([&] { return requestFor(*schema, editAsXml(*schema, path, value, options)); }),
        tell);
}

std::vector<Data> Module::readAll(const std::string& path, Datastore datastore) {
    return translated([&] {
        const auto frame = std::make_shared<Frame>(state_->host.schema(), Context{});
        const auto parsed = model::Path::parse(*frame->schema, path);
        const auto reply = state_->host.link.ask({path, datastore == Datastore::Running});
        if (const auto* failure = reply.as<ycontrol::Failure>()) throw ycontrol::toError(*failure);
        std::vector<Data> found;
        const auto* response = reply.as<ycontrol::HookGetResponse>();
        if (response == nullptr || response->value.element == nullptr) return found;
        auto& parent = parsed.parent().ensure(frame->skeleton);
        for (const auto& element : response->value.element->children()) {
            auto node = model::bindNode(parent, model::resolveElement(parent, element), element);
            found.push_back(dataOf(frame, &model::mergeChild(parent, std::move(node))));
        }
        return found;
    });
}

Data Module::read(const std::string& path, Datastore datastore) {
    const auto found = readAll(path, datastore);
    return found.empty() ? Data() : found[0];
}

void Module::publish(const std::string& path) { publish(path, nullptr); }

void Module::publish(const std::string& path, const Json& value) {
    translated([&] {
        const auto schema = state_->host.schema();
        ycontrol::Publish message{path, editAsXml(*schema, path, value, {}).edit};
        const ycontrol::Publication content(
            *schema, path, &model::Document::fromXmlFragment(message.value.xml).root());
        state_->host.link.publish(std::move(message), content, schema);
    });
}

void Module::notify(const std::string& path, const Json& content, const std::string& stream,
                    Check check) {
    if (!stream.empty()) requireStreamName(stream);
    translated([&] {
        const auto schema = state_->host.schema();
        const auto parsed = model::Path::parse(*schema, path);
        const auto* event = parsed.target();
        if (event == nullptr || event->kind != Kind::Notification)
            throw Error(base::inQuotes(path) + " is not a notification");
        parsed.requireComplete();
        if (check == Check::Here) requireFit(parsed, *event, content);
        model::Node root(schema->root(), nullptr);
        ycontrol::Strings keys;
        for (const auto& step : parsed.steps)
            std::ranges::copy(step.values(), std::back_inserter(keys));
        state_->host.link.notify({event->module->name,
                                  event->name,
                                  base::formatTime(base::now()),
                                  stream,
                                  event->depth > 1 ? event->prefixedPath() : "",
                                  std::move(keys),
                                  {membersAsXml(*schema, *event, content)},
                                  {ycontrol::keysXml(parsed.parent().ensure(root))}});
    });
}

void Module::triggerReplay() { state_->host.link.requestReplay(); }

void Module::post(std::function<void()> handler) {
    state_->host.loop.post([alive = std::weak_ptr(state_), handler = std::move(handler)] {
        if (!alive.expired()) runLogged("a posted callback", handler);
    });
}

void Module::log(LogLevel level, const std::string& text) const {
    writeLog(level, state_->name + ": " + text);
}

void writeLog(LogLevel level, const std::string& text) { log::write(log::Level(level), text); }

const std::string& Module::subsystemId() const { return state_->host.id; }

SchemaInfo Module::schema(const std::string& path) const {
    const auto schema = state_->host.schema();
    const auto* target = translated([&] { return model::Path::parse(*schema, path).target(); });
    const auto& node = target != nullptr ? *target : schema->root();
    SchemaInfo info{node.name,
                    target != nullptr ? node.module->name : "",
                    node.path(),
                    model::kindName(node),
                    model::typeName(node),
                    node.config};
    for (const auto* key : node.keys) info.keys.push_back(key->name);
    for (const auto* list : {&node.children, &node.operations}) {
        for (const auto* child : *list)
            info.children.push_back(child->module->name + ":" + child->name);
    }
    for (const auto& [module, name, argument] : node.extensions)
        info.extensions.push_back({std::string(module), std::string(name), std::string(argument)});
    return info;
}

std::string quote(std::string_view value) { return base::xpathLiteral(value); }

}  // namespace backplane::sil
