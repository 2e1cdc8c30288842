#include <fmt/core.h>

#include <algorithm>

#include "model/edit/editor.hpp"
#include "model/edit/settle.hpp"
#include "model/tree/bind.hpp"
#include "model/tree/print.hpp"
#include "model/validation/message.hpp"
#include "subagent/harness/rig.hpp"
#include "subagent/sdk/json_xml.hpp"
#include "subagent/sdk/libraries.hpp"
#include "ycontrol/routing/added_edit.hpp"

namespace backplane::sil {
namespace {

using model::Node;

Json jsonOf(const Node& node) { return Data({std::shared_ptr<void>(), &node}).json(); }

void collect(Json& found, const Node& node, std::span<const model::Step> steps) {
    if (steps.empty()) return found.push_back(jsonOf(node));
    for (const auto& child : node.all(*steps[0].schema)) {
        if (steps[0].matches(child)) collect(found, child, steps.subspan(1));
    }
}

void requireOneCaseBelow(const Node& node) {
    model::requireOneCase(node);
    model::forEachChild(node, requireOneCaseBelow);
}

/// Checks the content of an operation or a notification as the server does, and adds its defaults.
model::Standalone checked(Rig& rig, const model::Path& path, const model::Element* content) {
    model::Surroundings around;
    around.isUnknown = [&](const model::SchemaNode& node) {
        return node.state && !rig.share().reports(node);
    };
    const auto root = rig.tree.root.clone(nullptr);
    if (path.target()->kind == model::Kind::Notification) {
        around.reach = model::Surroundings::Reach::Content;
    } else {
        for (const auto& needed : model::Message(*root, path, {content}, around).needs())
            addState(rig, *root, needed);
    }
    return model::Message(*root, path, {content}, around).check();
}

}  // namespace

class Harness::State : public Rig {
public:
    using Rig::Rig;
};

Harness::Harness(const HarnessOptions& options, std::function<void(Module&)> init) {
    translated([&] { state_ = std::make_unique<State>(options, std::move(init)); });
    restart();
}

Harness::Harness(const HarnessOptions& options, const std::string& library)
    : Harness(options,
              [opened = Library::open(library, {})](Module& module) { opened.init(module); }) {}

Harness::~Harness() = default;

void Harness::restart() {
    translated([&] { state_->start(); });
}

void Harness::edit(const std::string& path, const Json& value, const AddOptions& options) {
    const auto& schema = *state_->tree.schema;
    const auto change = [&](model::ChangeSet& changes) {
        auto added = path == "/"
                         ? ycontrol::AddedEdit{.edit = {membersAsXml(schema, schema.root(), value)}}
                         : editAsXml(schema, path, value, options);
        const auto document = model::Document::fromXmlFragment(added.edit.xml);
        added.edit.element = &document.root();
        if (path != "/") {
            ycontrol::Additions unused;
            ycontrol::applyAddedEdit(changes, added, unused);
            return;
        }
        if (options.operation != "merge" && options.operation != "replace")
            throw Error("the root takes merge or replace");
        model::Editor(changes).apply(document.root(),
                                     model::editOperationNamed(options.operation).value());
        model::settle(changes, 0);
    };
    translated([&] { state_->transact(change); });
}

Json Harness::get(const std::string& path) {
    return translated([&] {
        const auto wanted = model::Path::parse(*state_->tree.schema, path);
        const auto root = state_->tree.root.clone(nullptr);
        addState(*state_, *root, wanted);
        requireOneCaseBelow(*root);
        auto found = Json::array();
        collect(found, *root, wanted.steps);
        const auto isOne = [](const model::Step& step) {
            return !step.schema->isMultiple() || (!step.keys.empty() && step.isComplete());
        };
        return !std::ranges::all_of(wanted.steps, isOne) ? found
               : found.empty()                           ? Json()
                                                         : found[0];
    });
}

Json Harness::call(const std::string& path, const Json& input) {
    return translated([&] {
        const auto& tree = state_->tree;
        auto parsed = model::Path::parse(*tree.schema, path);
        const auto* target = parsed.target();
        if (target == nullptr || target->kind != model::Kind::Operation)
            throw Error(path + " is not an rpc or an action");
        const auto given =
            model::Document::fromXmlFragment(membersAsXml(*tree.schema, *target, input));
        const auto arguments = checked(*state_, parsed, &given.root());
        ycontrol::ActionRequest request{
            state_->newCaller(), target->prefixedPath(), {ycontrol::keysXml(*arguments.node)}};
        model::printXmlChildren(request.input.xml, *arguments.node,
                                {.defaults = model::Defaults::ReportAll, .withMarks = true});
        const auto answer = state_->exchange(std::move(request));
        parsed.steps.back().schema = target->output;
        return jsonOf(
            *checked(*state_, parsed, answer.as<ycontrol::ActionResponse>()->output.element).node);
    });
}

std::vector<Harness::Event> Harness::takeEvents() {
    return translated([&] {
        std::vector<Event> events;
        for (auto& sent : state_->takeNotifications()) {
            sent.keyLeafs = {};
            const auto message = asReceived(std::move(sent));
            const auto& event = *message.as<ycontrol::Notification>();
            const auto path = ycontrol::pathOfEvent(*state_->tree.schema, event);
            events.push_back({path.text(), event.stream,
                              jsonOf(*checked(*state_, path, event.content.element).node)});
        }
        return events;
    });
}

void Harness::setSubscribed(const std::string& stream, bool active) {
    translated([&] {
        state_->exchange(ycontrol::StreamCallbackEvent{stream, active ? "active" : "inactive"});
    });
}

void Harness::wait(std::chrono::milliseconds time) {
    translated([&] { throwingLogged([&] { state_->loop.runFor(time); }); });
}

}  // namespace backplane::sil
