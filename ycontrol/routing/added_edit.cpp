#include "ycontrol/routing/added_edit.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/text.hpp"
#include "model/edit/editor.hpp"
#include "model/edit/settle.hpp"
#include "model/query/selection.hpp"

namespace backplane::ycontrol {
namespace {

using base::Error;
using model::EditOperation;

model::Placement placementOf(const AddedEdit& added, const model::Schema& schema,
                             const model::Path& target) {
    if (added.where.empty()) {
        return {added.operation == "insert" || added.operation == "move"
                    ? model::Where::Last
                    : model::Where::Unspecified};
    }
    const auto where = model::whereNamed(added.where);
    if (!where) throw Error(ErrorTag::InvalidValue, "where must be first, last, before or after");
    if (*where < model::Where::Before) return {*where};
    const auto point = model::Path::parse(schema, added.point);
    point.requireComplete();
    if (point.target() != target.target() || point.parent() != target.parent()) {
        throw Error(ErrorTag::InvalidValue,
                    "point must be the path of another entry of the same list");
    }
    return {*where, point.steps.back().values()};
}

void appendInstances(std::string& out, const model::Node& node, const model::Selection& selection,
                     const Share& share, bool withMarks) {
    if (selection.whole) {
        out += subtreeXml(node, share, withMarks);
        return;
    }
    const auto& below = selection.children[0];
    for (const auto* child : below.candidates(node)) {
        const auto holds = [&](const auto& match) {
            return model::Selection::holds(*child, match, {});
        };
        if (share.admits(*child) && std::ranges::all_of(below.matches, holds))
            appendInstances(out, *child, below, share, withMarks);
    }
}

}  // namespace

model::Path applyUnsettled(model::ChangeSet& changes, const AddedEdit& added,
                           const model::EditOptions& options) {
    const auto& schema = *changes.tree().schema;
    auto target = model::Path::parse(schema, added.path);
    if (target.steps.empty())
        throw Error(ErrorTag::InvalidValue, "an added edit needs a path below the root");
    // The operations are those of RFC 8072 section 2.5.
    const bool isMove = added.operation == "move";
    const auto operation = added.operation == "insert" ? EditOperation::Create
                           : isMove || added.operation.empty()
                               ? EditOperation::Merge
                               : model::editOperationNamed(added.operation);
    if (!operation || operation == EditOperation::None) {
        throw Error(ErrorTag::InvalidValue,
                    fmt::format("there is no operation {}", base::inQuotes(added.operation)));
    }
    target.requireComplete();
    if (isMove && target.find(changes.tree().root) == nullptr) {
        throw Error(ErrorTag::DataMissing, "the entry to move does not exist").at(target);
    }
    const auto* data = isMove ? nullptr : added.edit.content();
    if (data != nullptr && (data->name() != target.target()->name || data->next != nullptr)) {
        throw Error(
            ErrorTag::InvalidValue,
            fmt::format("the edit must hold one {}, the node at its path", target.target()->name));
    }
    model::Editor(changes, options)
        .applyAt(target, data, *operation, placementOf(added, schema, target));
    return target;
}

void applyAddedEdit(model::ChangeSet& changes, const AddedEdit& added, Additions& additions) {
    const auto start = changes.size();
    auto target = applyUnsettled(changes, added, {});
    model::settle(changes, start);
    additions.note({std::move(target)}, added.skipCallback, changes, start);
}

HookGetResponse readForHook(const model::Tree& tree, const Share& share, const std::string& path,
                            bool withMarks) {
    const auto parsed = model::Path::parse(*tree.schema, path);
    if (parsed.steps.empty() || !parsed.target()->config || !parsed.target()->isData()) {
        throw Error(ErrorTag::InvalidValue,
                    fmt::format("{} is not a configuration node", base::inQuotes(path)));
    }
    parsed.parent().requireComplete();
    HookGetResponse response;
    appendInstances(response.value.xml, tree.root, model::Selection::fromPath(*tree.schema, parsed),
                    share, withMarks);
    return response;
}

}  // namespace backplane::ycontrol
