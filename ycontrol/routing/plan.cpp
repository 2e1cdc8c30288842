#include "ycontrol/routing/plan.hpp"

#include <algorithm>

#include "base/text.hpp"
#include "model/tree/print.hpp"
#include "ycontrol/routing/coverage.hpp"
#include "ycontrol/routing/handover.hpp"

namespace backplane::ycontrol {
namespace {

using model::Delta;
using model::Node;
using model::SchemaNode;

constexpr std::string_view yumaworks = "yumaworks-extensions";

unsigned priorityOf(const SchemaNode& node) {
    for (const auto* at = &node; at != nullptr; at = at->owner) {
        if (const auto* mark = at->extension(yumaworks, "sil-priority")) {
            return unsigned(std::clamp<std::uint64_t>(
                base::toNumber(mark->argument).value_or(defaultPriority), 1, defaultPriority));
        }
    }
    return defaultPriority;
}

/// One callback, with those that must run directly around it.
struct Call {
    const Delta* source;  ///< Null for a node in a subtree that came, went or stayed as a whole.
    const Node* before;
    const Node* after;
    const char* operation;
    bool isDelete;
    unsigned priority;
    std::vector<Call> first{};   ///< Deletes that run before it.
    std::vector<Call> nested{};  ///< These run after it.
};

using Calls = std::vector<Call>;

unsigned waveOf(const Call& call, const PlanOptions& options) {
    if (!call.isDelete) return defaultPriority + call.priority;
    return options.reverseDeletes ? defaultPriority - call.priority : call.priority - 1;
}

/// Decides which callbacks run, and in which order.
class Scheduler {
public:
    Scheduler(const Share& share, const PlanOptions& options, const char* createName)
        : share_(share), options_(options), coverage_(share), createName_(createName) {}

    /// Deletes inside a node that leaves the value of a callback above go to `orphans`.
    void changedChildren(const Delta& delta, Calls& out, Calls* orphans = nullptr) const {
        for (const auto* child : coverage_.ordered(delta)) {
            if (!share_.editRoutes.contains(&child->schema())) continue;
            if (child->before == nullptr) {
                created(*child->after, child, out);
            } else if (child->after == nullptr) {
                const bool isCovered = orphans != nullptr && coverage_.covers(*child->before);
                deleted(*child->before, isCovered ? *orphans : out);
            } else {
                changed(*child, out, orphans);
            }
        }
        const bool inReplace =
            isReplace(delta) &&
            delta.schema().extension(yumaworks, "sil-force-replace-replay") != nullptr;
        if (!inReplace && delta.schema().extension(yumaworks, "sil-force-replay") == nullptr)
            return;
        std::unordered_set<const Node*> done;
        for (const auto& child : delta.children) {
            if (!child.schema().isTerminal() || coverage_.differs(child)) done.insert(child.after);
        }
        forEachRouted(*delta.after, [&](const Node& child) {
            if (!done.contains(&child) && (!inReplace || child.isExplicit()))
                unchanged(child, inReplace ? "replace" : "merge", out);
        });
    }

    void createdChildren(const Node& node, Calls& out) const {
        forEachRouted(node, [&](const Node& child) { created(child, nullptr, out); });
    }

    void sort(Calls& calls) const {
        const auto rank = [&](const Call& call) { return waveOf(call, options_); };
        if (!std::ranges::is_sorted(calls, {}, rank)) std::ranges::stable_sort(calls, {}, rank);
    }

private:
    [[nodiscard]] bool isReplace(const Delta& delta) const {
        return delta.isReplaced() && !options_.asMerges;
    }

    template <class Visit>
    void forEachRouted(const Node& node, const Visit& visit) const {
        for (const auto& run : node.runs()) {
            if (!share_.editRoutes.contains(&run.first->schema())) continue;
            for (const auto& child : Node::Instances{run.first}) {
                if (share_.admits(child)) visit(child);
            }
        }
    }

    void created(const Node& node, const Delta* source, Calls& out) const {
        if (share_.styleOf(node.schema()) == nullptr || !coverage_.hasValue(node)) {
            createdChildren(node, out);
            return;
        }
        const bool isMerge =
            node.schema().isStructural() && std::string_view(createName_) == "create";
        Call call{source, nullptr,
                  &node,  isMerge ? "merge" : createName_,
                  false,  priorityOf(node.schema())};
        createdChildren(node, call.nested);
        sort(call.nested);
        out.push_back(std::move(call));
    }

    void deleted(const Node& node, Calls& out) const {
        if (share_.styleOf(node.schema()) == nullptr) {
            forEachRouted(node, [&](const Node& child) { deleted(child, out); });
            return;
        }
        if (!coverage_.exists(node)) return;
        Call call{nullptr, &node, nullptr, "delete", true, priorityOf(node.schema())};
        if (node.schema().extension("yuma-ncx", "sil-delete-children-first") != nullptr) {
            forEachRouted(node, [&](const Node& child) {
                if (!child.schema().isTerminal()) deleted(child, call.first);
            });
            sort(call.first);
        }
        out.push_back(std::move(call));
    }

    void unchanged(const Node& node, const char* operation, Calls& out) const {
        if (share_.styleOf(node.schema()) == nullptr || !coverage_.hasValue(node)) {
            forEachRouted(node, [&](const Node& child) { unchanged(child, operation, out); });
        } else {
            out.push_back({nullptr, &node, &node, operation, false, priorityOf(node.schema())});
        }
    }

    void changed(const Delta& delta, Calls& out, Calls* orphans) const {
        const auto* style = share_.styleOf(delta.schema());
        if (style != nullptr && isReplace(delta) && !coverage_.exists(*delta.after)) {
            deleted(*delta.before, out);
            return;
        }
        if (style == nullptr || !coverage_.differs(delta)) {
            changedChildren(delta, out, style == nullptr ? orphans : nullptr);
            return;
        }
        Call call{&delta,      delta.before,
                  delta.after, isReplace(delta) ? "replace" : "merge",
                  false,       priorityOf(delta.schema())};
        if (isReplace(delta)) {
            changedChildren(delta, call.nested, &call.first);
            sort(call.first);
            sort(call.nested);
            out.push_back(std::move(call));
            return;
        }
        // A move must stay behind the entry that it names, so it never counts as a delete.
        call.isDelete = *style != EditStyle::Edit1 && !isUserMove(delta) &&
                        std::ranges::any_of(delta.children, [&](const Delta& child) {
                            return child.before != nullptr &&
                                   (child.after == nullptr || child.after->isDefault()) &&
                                   coverage_.covers(*child.before) && coverage_.differs(child);
                        });
        Calls below;
        changedChildren(delta, below, &call.first);
        sort(call.first);
        out.push_back(std::move(call));
        std::ranges::move(below, std::back_inserter(out));
    }

    const Share& share_;
    const PlanOptions& options_;
    Coverage coverage_;
    const char* createName_;
};

/// Turns calls into edits.
class EditWriter {
public:
    EditWriter(const Share& share, const PlanOptions& options)
        : share_(share), options_(options), coverage_(share) {}

    Plan write(const Calls& calls) && {
        plan_.edits.reserve(calls.size());
        for (const auto& call : calls) {
            wave_ = waveOf(call, options_);
            add(call);
        }
        return std::move(plan_);
    }

private:
    void add(const Call& call) {
        for (const auto& first : call.first) add(first);
        addOwn(call);
        for (const auto& nested : call.nested) add(nested);
    }

    /// True if hooks made all of the change; with `skipped`, and asked for no callback.
    [[nodiscard]] bool isAdded(const Delta& delta, bool skipped) const {
        if (options_.additions == nullptr) return false;
        const bool isWhole = delta.before == nullptr || delta.after == nullptr;
        const auto made = [&](const Addition& addition) {
            return (addition.skipCallback || !skipped) && addition.path.covers(delta.node());
        };
        if (std::ranges::any_of(*options_.additions, made)) return true;
        if (isWhole || delta.schema().isTerminal() || isUserMove(delta) || delta.empty())
            return false;
        return std::ranges::all_of(delta.children, [&](const Delta& child) {
            return !coverage_.covers(child.node()) || !coverage_.differs(child) ||
                   isAdded(child, skipped);
        });
    }

    void addOwn(const Call& call) {
        const Delta whole{call.before, call.after, false, true};
        const auto& delta = call.source != nullptr ? *call.source : whole;
        const auto& schema = delta.schema();
        const bool skipped = isAdded(delta, true);
        if (skipped && !options_.keepSkipped) return;
        auto& edit = plan_.edits.emplace_back();
        auto& earlier = plan_.earlier.emplace_back();
        if (call.before != nullptr) earlier.push_back(call.before);
        edit.id = std::uint32_t(plan_.edits.size());
        edit.operation = call.operation;
        if (std::exchange(lastSchema_, &schema) != &schema) lastPath_ = schema.prefixedPath();
        edit.path = lastPath_;
        edit.hook.addedEdit = isAdded(delta, false);
        edit.keys.xml = keysXml(delta.node());
        edit.vars = coverage_.placement(delta);
        if (call.priority != defaultPriority)
            (edit.vars ? *edit.vars : edit.vars.emplace()).priority = call.priority;
        if (skipped) edit.ours = Edit::Extras{true};
        if (wave_ != (plan_.waves.empty() ? defaultWave : plan_.waves.back()))
            edit.ours = Edit::Extras{skipped, wave_};
        if (plan_.waves.empty() || plan_.waves.back() != wave_) plan_.waves.push_back(wave_);
        if (call.after == nullptr) return;
        const auto style = *share_.styleOf(schema);
        const bool isMerge = edit.operation == "merge" && !schema.isTerminal();
        (isMerge && style == EditStyle::Edit3 ? edit.update : edit.newValue).xml =
            coverage_.xml(*call.after);
        if (isMerge && style == EditStyle::Edit3) edit.newValue.xml = coverage_.changedXml(delta);
        if (isMerge && style == EditStyle::Edit2) addChildEdits(delta, edit, earlier);
    }

    void addChildEdits(const Delta& delta, Edit& edit, std::vector<const Node*>& earlier) const {
        earlier.resize(1);
        const auto add = [&](const Delta& child) {
            if (!coverage_.covers(child.node()) || !coverage_.differs(child)) return;
            const bool isNew = child.before == nullptr && !child.schema().isStructural();
            edit.childEdits.push_back(
                {child.after == nullptr ? "delete"
                 : isNew                ? "create"
                                        : "merge",
                 coverage_.placement(child),
                 {child.after != nullptr ? coverage_.xml(*child.after) : ""}});
            earlier.push_back(child.before);
        };
        if (delta.before == nullptr)
            model::forEachChild(*delta.after, [&](const Node& child) {
                add({nullptr, &child, false, true});
            });
        auto children = coverage_.ordered(delta);
        std::ranges::stable_partition(children,
                                      [](const Delta* child) { return child->after == nullptr; });
        for (const auto* child : children) add(*child);
    }

    const Share& share_;
    const PlanOptions& options_;
    Coverage coverage_;
    Plan plan_;
    unsigned wave_ = defaultWave;
    const SchemaNode* lastSchema_ = nullptr;
    std::string lastPath_;
};

}  // namespace

Plan Plan::ofChange(const Delta& delta, const Share& share, const PlanOptions& options) {
    if (share.edits.empty()) return {};
    const Scheduler scheduler(share, options, "create");
    Calls calls;
    const auto handovers = withHandovers(delta, share);
    scheduler.changedChildren(handovers ? *handovers : delta, calls);
    scheduler.sort(calls);
    auto plan = EditWriter(share, options).write(calls);
    plan.handovers = handovers;
    return plan;
}

Plan Plan::ofLoad(const Node& root, const Share& share) {
    const PlanOptions options;
    const Scheduler scheduler(share, options, "load");
    Calls calls;
    scheduler.createdChildren(root, calls);
    scheduler.sort(calls);
    return EditWriter(share, options).write(calls);
}

void Plan::addCurrentValues(const Share& share) {
    const Coverage coverage(share);
    for (std::size_t i = 0; i < earlier.size(); ++i) {
        auto& edit = edits[i];
        for (std::size_t j = 0; j < earlier[i].size(); ++j) {
            const auto* node = earlier[i][j];
            // The copy of an entry that was handed over does not keep the order of its lists.
            if (node != nullptr && handovers) node = model::Path::of(*node).find(node->ancestor(0));
            if (node == nullptr || !coverage.exists(*node)) continue;
            (j == 0 ? edit.currentValue : edit.childEdits[j - 1].currentValue).xml =
                edit.hook.type.empty() ? coverage.xml(*node)
                                       : subtreeXml(*node, share, edit.hook.format == "subtree");
        }
    }
    earlier = {};
    handovers.reset();
}

std::string subtreeXml(const Node& node, const Share& share, bool deep) {
    model::PrintOptions options{model::Defaults::ReportAll,
                                [&](const Node& child) { return share.admits(child); }};
    std::string out;
    model::openXml(out, node, nullptr);
    for (const auto& run : node.runs()) {
        if (!deep && !run.first->schema().isTerminal()) continue;
        for (const auto& child : Node::Instances{run.first}) {
            if (share.admits(child)) model::printXml(out, child, node.schema().module, options);
        }
    }
    model::closeXml(out, node);
    return out;
}

}  // namespace backplane::ycontrol
