#include "ycontrol/routing/card_write.hpp"

#include "base/text.hpp"
#include "model/edit/settle.hpp"
#include "model/tree/url_path.hpp"

namespace backplane::ycontrol {
namespace {

using base::Error;
using model::Node;
using model::Path;

/// In the format yang-api, each key is a step of its own.
Path parse(const model::Schema& schema, const EditRequest& request, std::string_view text,
           Path base) {
    const auto steps = base::split(text, '/');
    for (auto step = steps.begin(); step != steps.end();) {
        auto written = *step++;
        if (request.pathFormat != "restconf" && written.find('=') == std::string::npos) {
            const auto list = parseUrlPath(schema, written, base, model::Qualifiers::Optional);
            for (std::size_t i = 0; i < list.steps.back().keys.size() && step != steps.end(); ++i)
                written += (i == 0 ? "=" : ",") + model::percentEncoded(*step++, "%");
        }
        base = parseUrlPath(schema, written, std::move(base), model::Qualifiers::Optional);
    }
    return base;
}

void requireInScope(const Share& share, const Node& node) {
    const bool isAccessRule =
        node.parent() != nullptr && node.schema().ancestor(1).module->name == "ietf-netconf-acm";
    if (!isAccessRule && share.admitsAll(node)) return;
    throw Error(ErrorTag::AccessDenied, isAccessRule
                                            ? "a sub-agent may not change the access rules"
                                            : "it is outside the sub-agent's scopes (--own)")
        .at(model::Path::of(node));
}

void requireInScopeBelow(const Share& share, const Node& node) {
    requireInScope(share, node);
    if (share.scopes.empty()) return;
    model::forEachChild(node, [&](const Node& child) {
        if (!child.schema().isTerminal() || child.schema().isMultiple())
            requireInScopeBelow(share, child);
    });
}

/// An entry must be the sub-agent's both before and after, as a leaf may name its owner.
void requireInScope(model::ChangeSet& changes, const Share& share) {
    for (const auto state : {std::size_t(0), changes.size()}) {
        changes.seek(state);
        for (std::size_t i = 0; i < changes.size(); ++i) {
            const auto& node = *changes[i].node;
            base::breathe();
            if (node.isAttached()) {
                requireInScopeBelow(share, node);
            } else if (node.parent()->isAttached()) {
                requireInScope(share, *node.parent());
            }
        }
    }
}

}  // namespace

EditRequest requestFor(const model::Schema& schema, const AddedEdit& edit) {
    const auto url = [&](const std::string& text) {
        const auto path = Path::parse(schema, text);
        path.requireComplete();
        return model::urlOf(path);
    };
    EditRequest request{"/", "", "", "restconf", "system", edit.skipCallback};
    request.patch = {"write",
                     "",
                     {{"1", edit.operation.empty() ? "merge" : edit.operation, url(edit.path),
                       edit.point.empty() ? "" : url(edit.point), edit.where, edit.edit}}};
    return request;
}

std::vector<Path> applyCardWrite(model::ChangeSet& changes, const EditRequest& request,
                                 const Share& share, const model::EditOptions& options) {
    if (!request.patch) throw Error(ErrorTag::MissingElement, "edit-request needs a yang-patch");
    const auto& schema = *changes.tree().schema;
    const auto base = parse(schema, request, request.target, {});
    std::vector<Path> paths;
    for (const auto& edit : request.patch->edits) {
        base::breathe();
        const auto& target = paths.emplace_back(parse(schema, request, edit.target, base));
        target.requireComplete();
        // Whether another's data exists is no business of this sub-agent.
        for (auto above = target; !above.steps.empty(); above = above.parent()) {
            if (const auto* node = above.find(changes.tree().root)) requireInScope(share, *node);
        }
        const auto point =
            edit.point.empty() ? "" : parse(schema, request, edit.point, base).text();
        applyUnsettled(changes,
                       {target.text(), edit.operation, edit.where, point, false, edit.value},
                       options);
    }
    model::settle(changes, 0);
    requireInScope(changes, share);
    return paths;
}

}  // namespace backplane::ycontrol
