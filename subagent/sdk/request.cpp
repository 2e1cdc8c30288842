#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/text.hpp"
#include "model/tree/bind.hpp"
#include "subagent/sdk/host.hpp"
#include "subagent/sdk/json_check.hpp"
#include "subagent/sdk/json_xml.hpp"
#include "subagent/sdk/request_state.hpp"

namespace backplane::sil {
namespace {

template <class Kind>
typename Kind::State& stateOf(const std::shared_ptr<Request::State>& state) {
    return static_cast<typename Kind::State&>(*state);
}

Position positionOf(const std::shared_ptr<Request::State>& owner, const Edit::State::Value& value) {
    return {value.where, dataOf(owner, value.anchor.get()), value.moved};
}

/// Each encoding shows something that the other may lose.
std::string textOfAll(const Data& data, std::string_view path) {
    std::string out;
    for (const auto& entry : data.all(path)) out += entry.xml() + entry.json().dump();
    return out;
}

}  // namespace

const Context& Request::context() const { return state_->frame->context; }
std::string Request::path() const { return state_->path.text(); }
std::string Request::schemaPath() const { return state_->path.target()->path(); }
std::any& Request::slot() const { return state_->slot; }

std::vector<Key> Request::keys() const {
    std::vector<Key> known;
    for (const auto& [list, values] : state_->path.steps) {
        for (std::size_t i = 0; i < list->keys.size(); ++i) {
            if (const auto& value = values[i])
                known.push_back({list->name, list->keys[i]->name, *value});
        }
    }
    return known;
}

Json Request::keyValues() const {
    auto known = Json::array();
    for (const auto& [list, values] : state_->path.steps) {
        for (std::size_t i = 0; i < list->keys.size(); ++i) {
            const auto& text = values[i];
            if (!text) continue;
            switch (model::parseValue(*list->keys[i], *text).kind) {
                case model::ValueKind::Number: known.push_back(std::stoll(*text)); break;
                case model::ValueKind::Boolean: known.push_back(*text == "true"); break;
                case model::ValueKind::Empty: known.push_back(Json::array({nullptr})); break;
                default: known.push_back(*text);
            }
        }
    }
    return known;
}

std::optional<std::string> Request::findKey(std::string_view name) const {
    const auto slash = name.find('/');
    const auto& steps = state_->path.steps;
    for (auto step = steps.rbegin(); step != steps.rend(); ++step) {
        if (slash != std::string_view::npos && step->schema->name != name.substr(0, slash))
            continue;
        const auto& keys = step->schema->keys;
        const auto key = std::ranges::find(keys, name.substr(slash + 1), &model::SchemaNode::name);
        if (key != keys.end()) return step->keys[std::size_t(key - keys.begin())];
    }
    return std::nullopt;
}

std::string Request::key(std::string_view name) const {
    if (auto value = findKey(name)) return std::move(*value);
    throw Error(path() + " has no key " + base::inQuotes(name));
}

Edit::Edit(const std::shared_ptr<State>& state) : Request(state) {}
Operation Edit::operation() const { return stateOf<Edit>(state_).value.operation; }
bool Edit::created() const {
    return operation() == Operation::Create || operation() == Operation::Load;
}
Data Edit::current() const { return dataOf(state_, stateOf<Edit>(state_).value.current.get()); }
Data Edit::update() const { return dataOf(state_, stateOf<Edit>(state_).value.update.get()); }
Position Edit::position() const { return positionOf(state_, stateOf<Edit>(state_).value); }
unsigned Edit::priority() const { return stateOf<Edit>(state_).priority; }
bool Edit::addedByHook() const { return stateOf<Edit>(state_).added; }
bool Edit::changed(std::string_view path) const {
    return textOfAll(current(), path) != textOfAll(update(), path);
}

Data Edit::written() const {
    const auto& written = stateOf<Edit>(state_).written;
    return written ? dataOf(state_, written.get()) : update();
}

std::vector<ChildEdit> Edit::childEdits() const {
    std::vector<ChildEdit> edits;
    for (const auto& child : stateOf<Edit>(state_).children) {
        edits.push_back({child.operation, dataOf(state_, child.current.get()),
                         dataOf(state_, child.update.get()), positionOf(state_, child)});
    }
    return edits;
}

const ycontrol::GetRequest& Get::State::asked() const {
    if (request == nullptr) throw Error("this read has been answered already");
    return *request;
}

Get::Get(const std::shared_ptr<State>& state) : Request(state) {}
void Get::setActiveCase(const std::string& name) const {
    stateOf<Get>(state_).result.activeCase = name;
}
void Get::setOrigin(const std::string& origin) const {
    stateOf<Get>(state_).result.origin = origin;
}
void Get::setMore() const { stateOf<Get>(state_).result.moreData = true; }
const std::vector<Key>& Get::after() const { return stateOf<Get>(state_).after; }

std::size_t Get::limit() const {
    const auto most = stateOf<Get>(state_).asked().maxEntries.value_or(0);
    return most != 0 ? most : SIZE_MAX;
}

void Get::add(const Json& value, Check check) const {
    auto& result = stateOf<Get>(state_).result;
    const auto& target = *state_->path.target();
    if (stateOf<Get>(state_).request != nullptr) stateOf<Get>(state_).link->showLife();
    if (value.is_null()) return;
    if (check == Check::Here) requireFit(state_->path, target, value);
    const auto& schema = *state_->frame->schema;
    if (target.isTerminal()) {
        appendNode(result.one.values.xml, target, value);
    } else if (value.is_array()) {
        for (const auto& item : value) add(item);
    } else if (target.kind == model::Kind::List) {
        result.entries.push_back({{}, {membersAsXml(schema, target, value)}});
    } else {
        result.one.values.xml += membersAsXml(
            schema, target.kind == model::Kind::Choice ? *target.parent : target, value);
        // An empty presence container still exists.
        if (result.one.values.xml.empty()) result.one.values.xml = " ";
    }
}

bool Get::wants(std::string_view child) const {
    const auto& select = stateOf<Get>(state_).asked().select;
    const auto name = child.substr(child.find(':') + 1);
    return !select || std::ranges::count(select->nodes, name, &ycontrol::SelectNode::name) != 0 ||
           std::ranges::count(state_->path.target()->keys, name, &model::SchemaNode::name) != 0;
}

std::vector<Data> Get::matches() const {
    struct Bound {
        std::shared_ptr<Frame> frame;
        model::Node node;
    };
    std::vector<Data> leafs;
    const auto* given = stateOf<Get>(state_).asked().matches.element;
    if (given == nullptr) return leafs;
    const auto& frame = state_->frame;
    const std::shared_ptr<Bound> bound(
        new Bound{frame, {*state_->path.target(), &state_->path.parent().ensure(frame->skeleton)}});
    model::bindChildren(bound->node, *given, [](const base::Error&) {});
    return dataOf(bound, &bound->node).children();
}

Call::Call(const std::shared_ptr<State>& state) : Request(state) {}
Data Call::input() const { return dataOf(state_, stateOf<Call>(state_).input.get()); }

void Call::reply(const Json& output, Check check) const {
    if (check == Check::Here) requireFit(state_->path, *state_->path.target()->output, output);
    stateOf<Call>(state_).output =
        membersAsXml(*state_->frame->schema, *state_->path.target()->output, output);
}

}  // namespace backplane::sil
