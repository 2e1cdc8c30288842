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
    unsigned priority;
    unsigned wave;
    std::vector<Call> first{};   ///< Deletes that run before it.
    std::vector<Call> nested{};  ///< These run after it.
};

using Calls = std::vector<Call>;

/// Where callbacks that are nested in one edit lie on several sub-agents, each level has waves.
struct Nest {
    unsigned anchor = 0;  ///< The wave of the outermost edit.
    unsigned level = 0;
    bool goesFirst = false;
};

/// Decides which callbacks run, and in which order.
class Scheduler {
public:
    Scheduler(const Share& share, const PlanOptions& options, const char* createName)
        : share_(share),
          options_(options),
          coverage_(share, options.isExtended),
          createName_(createName) {}

    /// Stops at the first call.
    [[nodiscard]] bool hasCalls(const Delta& delta) {
        isProbe_ = true;
        Calls calls;
        changedChildren(delta, calls);
        return hasCall_;
    }

    /// Deletes inside a node that leaves the value of a callback above go to `orphans`.
    void changedChildren(const Delta& delta, Calls& out, Calls* orphans = nullptr) const {
        for (const auto* child : coverage_.ordered(delta)) {
            if (isProbe_ && hasCall_) return;
            base::breathe();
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

    static void sort(Calls& calls) {
        if (!std::ranges::is_sorted(calls, {}, &Call::wave))
            std::ranges::stable_sort(calls, {}, &Call::wave);
    }

private:
    [[nodiscard]] unsigned waveOf(const SchemaNode& node, bool isDelete) const {
        const auto priority = priorityOf(node);
        const auto rank = !isDelete                     ? defaultPriority + priority
                          : options_.deletes.isReversed ? defaultPriority - priority
                                                        : priority - 1;
        if (nest_.level == 0)
            return waveOfRank(isDelete && options_.deletes.isMixed ? rank + 256 : rank);
        if (nest_.goesFirst) return nest_.anchor - std::min(nest_.level, 15U) * 256 + rank;
        return nest_.anchor + std::min(1 + (nest_.level - 1) * 512 + rank, wavesOfARank / 2 - 1);
    }

    [[nodiscard]] Call callOf(const Delta* source, const Node* before, const Node* after,
                              const char* operation, bool isDelete) const {
        const auto& schema = (after != nullptr ? after : before)->schema();
        hasCall_ = true;
        return {source, before, after, operation, priorityOf(schema), waveOf(schema, isDelete)};
    }

    /// Runs `plan` on the list that takes what is nested in the node: its call's `own`, or `out`.
    void within(const SchemaNode& node, bool isDelete, Calls* own, Calls& out,
                const auto& plan) const {
        const auto* nesting = options_.nesting;
        if (nesting == nullptr ||
            !(nest_.level != 0 ? nesting->called : nesting->divided).contains(&node)) {
            plan(own != nullptr ? *own : out);
            if (own != nullptr) sort(*own);
            return;
        }
        const auto outer = nest_;
        if (outer.level == 0) nest_ = {waveOf(node, isDelete), 0, isDelete};
        // Deletes inside a replace all keep to one level.
        if (nest_.goesFirst == isDelete) ++nest_.level;
        plan(out);
        nest_ = outer;
    }

    [[nodiscard]] bool isReplace(const Delta& delta) const {
        return delta.isReplaced() && !options_.asMerges;
    }

    template <class Visit>
    void forEachRouted(const Node& node, const Visit& visit) const {
        for (const auto run : node.runs()) {
            if (!share_.editRoutes.contains(&run.first->schema())) continue;
            for (const auto& child : run) {
                if (isProbe_ && hasCall_) return;
                if (share_.admits(child)) visit(child);
            }
        }
    }

    void created(const Node& node, const Delta* source, Calls& out) const {
        const auto& schema = node.schema();
        const bool isCalled = share_.styleOf(schema) != nullptr && coverage_.hasValue(node);
        const bool isMerge = schema.isStructural() && std::string_view(createName_) == "create";
        if (isCalled)
            out.push_back(callOf(source, nullptr, &node, isMerge ? "merge" : createName_, false));
        within(schema, false, isCalled ? &out.back().nested : nullptr, out,
               [&](Calls& calls) { createdChildren(node, calls); });
    }

    void deleted(const Node& node, Calls& out) const {
        const auto& schema = node.schema();
        const bool isCalled = share_.styleOf(schema) != nullptr;
        if (isCalled && !coverage_.exists(node)) return;
        Calls first;
        if (!isCalled || schema.extension("yuma-ncx", "sil-delete-children-first") != nullptr) {
            within(schema, true, isCalled ? &first : nullptr, out, [&](Calls& calls) {
                forEachRouted(node, [&](const Node& child) {
                    if (!isCalled || !child.schema().isTerminal()) deleted(child, calls);
                });
            });
        }
        if (isCalled)
            out.emplace_back(callOf(nullptr, &node, nullptr, "delete", true)).first =
                std::move(first);
    }

    void unchanged(const Node& node, const char* operation, Calls& out) const {
        if (share_.styleOf(node.schema()) == nullptr || !coverage_.hasValue(node)) {
            forEachRouted(node, [&](const Node& child) { unchanged(child, operation, out); });
        } else {
            out.push_back(callOf(nullptr, &node, &node, operation, false));
        }
    }

    void changed(const Delta& delta, Calls& out, Calls* orphans) const {
        const auto* style = share_.styleOf(delta.schema());
        if (style != nullptr && isReplace(delta) && !coverage_.exists(*delta.after)) {
            deleted(*delta.before, out);
            return;
        }
        const bool isCalled = style != nullptr && coverage_.differs(delta);
        Calls first;
        const auto planChildren = [&](Calls& calls) {
            changedChildren(delta, calls, isCalled ? &first : style == nullptr ? orphans : nullptr);
        };
        // A move must stay behind the entry that it names, so it never counts as a delete.
        const bool isDelete =
            isCalled && !isReplace(delta) && *style != EditStyle::Edit1 && !isUserMove(delta) &&
            std::ranges::any_of(delta.children, [&](const Delta& child) {
                return child.before != nullptr &&
                       (child.after == nullptr || child.after->isDefault()) &&
                       coverage_.covers(*child.before) && coverage_.differs(child);
            });
        const auto own = out.size();
        if (isCalled) {
            out.push_back(callOf(&delta, delta.before, delta.after,
                                 isReplace(delta) ? "replace" : "merge", isDelete));
        }
        isReplace(delta) ? within(delta.schema(), false, isCalled ? &out[own].nested : nullptr, out,
                                  planChildren)
                         : planChildren(out);
        sort(first);
        if (isCalled) out[own].first = std::move(first);
    }

    const Share& share_;
    const PlanOptions& options_;
    Coverage coverage_;
    const char* createName_;
    mutable Nest nest_;
    bool isProbe_ = false;
    mutable bool hasCall_ = false;
};

/// Turns calls into edits.
class EditWriter {
public:
    EditWriter(const Share& share, const PlanOptions& options, bool hasHandovers)
        : share_(share),
          options_(options),
          coverage_(share, options.isExtended),
          hasHandovers_(hasHandovers) {}

    Plan write(const Calls& calls) && {
        for (const auto& call : calls) {
            wave_ = call.wave;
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
        const auto& additions = *options_.additions;
        if (skipped ? additions.skips(delta.node()) : additions.covers(delta.node())) return true;
        if (isWhole || delta.schema().isTerminal()) return false;
        if (isUserMove(delta) ? !additions.skipsMoveOf(delta.node()) : delta.empty()) return false;
        return std::ranges::all_of(delta.children, [&](const Delta& child) {
            return !coverage_.covers(child.node()) || !coverage_.differs(child) ||
                   isAdded(child, skipped);
        });
    }

    void addOwn(const Call& call) {
        const Delta whole{call.before, call.after, false, true};
        const auto& delta = call.source != nullptr ? *call.source : whole;
        const bool skipped = isAdded(delta, true);
        if (skipped && !options_.isExtended) return;
        base::breathe();
        EditsAhead::Entry edit;
        edit.operation = call.operation;
        edit.hook.addedEdit = isAdded(delta, false);
        edit.vars = coverage_.placement(delta);
        if (call.priority != defaultPriority)
            (edit.vars ? *edit.vars : edit.vars.emplace()).priority = call.priority;
        if (skipped) edit.ours = Edit::Extras{true};
        if (wave_ != (plan_.waves.empty() ? defaultWave : plan_.waves.back()))
            edit.ours = Edit::Extras{skipped, wave_};
        if (plan_.waves.empty() || plan_.waves.back() != wave_) plan_.waves.push_back(wave_);
        model::NodeSet earlier;
        if (call.after != nullptr) addValues(delta, edit, earlier);
        if (call.before != nullptr) addCurrentValues(*call.before, earlier, edit);
        plan_.add(edit, delta.node(), options_);
    }

    void addValues(const Delta& delta, Edit& edit, model::NodeSet& earlier) const {
        const auto style = *share_.styleOf(delta.schema());
        const bool isMerge = edit.operation == "merge" && !delta.schema().isTerminal();
        (isMerge && style == EditStyle::Edit3 ? edit.update : edit.newValue).xml =
            coverage_.xml(*delta.after);
        if (isMerge && style == EditStyle::Edit3) edit.newValue.xml = coverage_.changedXml(delta);
        if (isMerge && style == EditStyle::Edit2) addChildEdits(delta, edit, earlier);
    }

    /// `children` has the earlier node of each child edit.
    void addCurrentValues(const Node& before, const model::NodeSet& children, Edit& edit) const {
        const Earlier earlier(options_, share_, hasHandovers_);
        const auto write = [&](const Node* node, Any& value) {
            if (const auto* found = earlier.find(node)) value.xml = coverage_.xml(*found);
        };
        write(&before, edit.currentValue);
        for (std::size_t i = 0; i < children.size(); ++i)
            write(children[i], edit.childEdits[i].currentValue);
    }

    void addChildEdits(const Delta& delta, Edit& edit, model::NodeSet& earlier) const {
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
    bool hasHandovers_;
    Plan plan_;
    unsigned wave_ = defaultWave;
};

}  // namespace

Nesting::Nesting(const std::vector<const Share*>& shares) {
    const auto isLikeFirst = [&](const Share* share) { return share->edits == shares[0]->edits; };
    if (std::ranges::all_of(shares, isLikeFirst)) return;
    for (const auto* share : shares) {
        for (const auto& [node, style] : share->edits) called.insert(node);
    }
    for (const auto* share : shares) {
        for (const auto* route : share->editRoutes) {
            if (share->styleOf(*route) != nullptr || !called.contains(route)) continue;
            for (const auto* above = route; above != nullptr; above = above->parent) {
                if (called.contains(above)) divided.insert(above);
            }
        }
    }
}

Plan Plan::ofChange(const Delta& delta, const Share& share, const PlanOptions& options) {
    if (share.edits.empty()) return {};
    const Scheduler scheduler(share, options, "create");
    Calls calls;
    const auto handovers = withHandovers(delta, share);
    scheduler.changedChildren(handovers ? *handovers : delta, calls);
    Scheduler::sort(calls);
    return EditWriter(share, options, handovers != nullptr).write(calls);
}

bool Plan::hasEdits(const Delta& delta, const Share& share) {
    if (share.edits.empty()) return false;
    const PlanOptions options;
    const auto handovers = withHandovers(delta, share);
    return Scheduler(share, options, "create").hasCalls(handovers ? *handovers : delta);
}

Plan Plan::ofLoad(const Node& root, const Share& share, const PlanOptions& options) {
    const Scheduler scheduler(share, options, "load");
    Calls calls;
    scheduler.createdChildren(root, calls);
    Scheduler::sort(calls);
    return EditWriter(share, options, false).write(calls);
}

void Plan::add(EditsAhead::Entry& edit, const Node& node, const PlanOptions& options) {
    // A part should fit in one piece, with its envelope and one more edit.
    constexpr std::size_t partBytes = std::size_t(28) << 10U;
    if (parts.empty() || parts.back().size() >= partBytes)
        parts.emplace_back().reserve(parts.size() > 1 ? partBytes + partBytes / 8 : 512);
    const bool isShort = options.isPaced && parts.size() > 1;
    const bool isSameKind = isShort && &last_->schema() == &node.schema();
    edit.id = ++size;
    if (!isSameKind) edit.path = node.schema().prefixedPath();
    if (!isSameKind || last_->parent() != node.parent() || places.size() < options.places)
        edit.keys.xml = keysXml(node);
    if (places.size() < options.places)
        places.push_back({edit.operation, node.schema().prefixedPath(), edit.keys.xml});
    if (isShort && edit.operation == lastOperation_) {
        edit.operation.clear();
    } else {
        lastOperation_ = edit.operation;
    }
    last_ = &node;
    if (!options.isExtended) edit.ours.reset();
    isShort ? appendEncoded(parts.back(), edit)
            : appendEncoded(parts.back(), static_cast<Edit&>(edit));
}

std::string subtreeXml(const Node& node, const Share& share, bool withMarks, bool deep) {
    model::PrintOptions options{model::Defaults::ReportAll,
                                [&](const Node& child) { return share.admits(child); }};
    options.withMarks = withMarks;
    std::string out;
    model::openXml(out, node, nullptr, withMarks ? model::markOf(node) : "");
    for (const auto run : node.runs()) {
        if (!deep && !run.first->schema().isTerminal()) continue;
        for (const auto& child : run) {
            if (share.admits(child)) model::printXml(out, child, node.schema().module, options);
        }
    }
    model::closeXml(out, node);
    return out;
}

}  // namespace backplane::ycontrol
