#include "server/reads/state_queries.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "model/tree/bind.hpp"

namespace backplane::server {
namespace {

using base::Error;
using model::Element;
using model::Kind;
using model::Node;
using model::SchemaNode;
using Parent = ycontrol::GetRequest::Parent;

constexpr std::size_t parentsPerMessage = 5000;
// One that cannot report its progress within a batch must answer each within the time limit.
constexpr std::size_t unpacedParentsPerMessage = 64;
constexpr std::size_t plainRequestsAtOnce = 128;
constexpr std::size_t maxKeylessPages = 10'000;

/// Runs the batches of one sub-agent.
class Conversation {
public:
    Conversation(StateFetch& fetch, SubsystemPtr owner)
        : fetch_(fetch),
          owner_(std::move(owner)),
          caller_{fetch.bus.newTransactionId(), fetch.request.client.user,
                  fetch.request.client.address},
          report_([this](const Error& error) { Bus::reportInvalid(*owner_, error); }) {}

    Task<> run(const Batch& batch) {
        batch_ = &batch;
        const auto perMessage = owner_->isPaced()    ? parentsPerMessage
                                : owner_->isExtended ? unpacedParentsPerMessage
                                                     : 1;
        const auto atOnce = owner_->isExtended ? 2 : plainRequestsAtOnce;
        std::deque<std::pair<std::span<const Parent>, Future<Answer>>> asked;
        for (std::span<const Parent> rest = batch.parents;
             (!rest.empty() || !asked.empty()) && !isGone_;) {
            while (!rest.empty() && asked.size() < atOnce) {
                const auto some = rest.first(std::min(rest.size(), perMessage));
                rest = rest.subspan(some.size());
                asked.emplace_back(some, ask(some, nullptr));
            }
            const auto parents = asked.front().first;
            const auto answer = co_await asked.front().second;
            asked.pop_front();
            const auto* response = responseIn(answer, parents.size());
            for (std::size_t i = 0; response != nullptr && i < parents.size(); ++i) {
                const auto& result =
                    i == 0 ? response->result : response->ours.value().results[i - 1];
                const auto* last = take(parents[i], result);
                const bool isOneEntry = !batch.target->keys.empty() && batch.step.isComplete();
                if (result.moreData && batch.target->kind == Kind::List && !isOneEntry)
                    co_await page(parents[i], last);
            }
        }
    }

private:
    /// Follows more-data with getnext, for as long as the list advances.
    Task<> page(const Parent& parent, const Node* last) {
        std::set<model::Keys> seen;
        for (std::size_t pages = 1; !isGone_; ++pages) {
            if (last == nullptr ||
                (batch_->target->keys.empty() ? pages > maxKeylessPages
                                              : !seen.insert(last->keys()).second)) {
                throw Error(
                    "operation-failed",
                    fmt::format(
                        "{} says that {} has more entries, but its getnext does not advance",
                        owner_->id, batch_->target->name))
                    .at(batch_->target->path());
            }
            const auto asked = ask(std::span(&parent, 1), last);
            const auto answer = co_await asked;
            const auto* response = responseIn(answer, 1);
            if (response == nullptr) break;
            last = take(parent, response->result);
            if (!response->result.moreData) break;
        }
    }

    Node& parentNode(const Parent& parent) {
        auto* node = &fetch_.overlay.root();
        auto keys = std::span(parent.keys);
        for (unsigned depth = 1; depth < batch_->target->depth; ++depth) {
            const auto& schema = batch_->target->ancestor(depth);
            const auto own = keys.first(schema.keys.size());
            keys = keys.subspan(own.size());
            auto* found = node->find(schema, own);
            node = found != nullptr
                       ? found
                       : &node->insert(Node::withKeys(schema, node, {own.begin(), own.end()}));
        }
        return *node;
    }

    [[nodiscard]] std::string keysFor(const Parent& parent, const Node* last) const {
        std::string out;
        const auto add = [&](const SchemaNode& key, const std::string& text, bool isFixed) {
            const Node leaf(key, nullptr, model::parseValue(key, text));
            model::openXml(out, leaf, nullptr,
                           isFixed ? fmt::format(R"( xmlns:ya="{}" ya:fixed-value="true")",
                                                 ycontrol::attributesNs)
                                   : "");
            model::closeXml(out, leaf);
        };
        const auto& target = *batch_->target;
        auto next = parent.keys.begin();
        for (unsigned depth = 1; depth < target.depth; ++depth) {
            for (const auto* key : target.ancestor(depth).keys) add(*key, *next++, true);
        }
        for (std::size_t i = 0; i < target.keys.size(); ++i) {
            const auto& fixed = batch_->step.keys[i];
            if (fixed || last != nullptr)
                add(*target.keys[i], fixed ? *fixed : last->key(i), fixed.has_value());
        }
        return out;
    }

    Future<Answer> ask(std::span<const Parent> parents, const Node* last) {
        const auto& read = fetch_.request;
        const auto& select = batch_->select;
        std::vector<std::string> flags;
        if (select && select->empty()) flags.emplace_back("keys");
        if (read.state == Read::State::Operational) flags.emplace_back("config");
        flags.emplace_back("oper");
        if (last != nullptr) flags.emplace_back("getnext");
        if (read.print.defaults >= model::Defaults::ReportAll) flags.emplace_back("withdef");
        if (select && !select->empty()) flags.emplace_back("select");
        if (read.withOrigin || !read.origins.empty()) flags.emplace_back("with-origin");
        ycontrol::GetRequest request{caller_,
                                     base::join(flags, " "),
                                     std::nullopt,
                                     batch_->target->prefixedPath(),
                                     {keysFor(parents[0], last)},
                                     {batch_->matches}};
        if (batch_->target->kind == Kind::List)
            request.maxEntries = std::uint32_t(fetch_.options.getBulkMax);
        if (select) {
            auto& nodes = request.select.emplace(ycontrol::GetRequest::Select{}).nodes;
            for (const auto* child : *select)
                nodes.push_back({child->name, child->module != batch_->target->module
                                                  ? child->module->name
                                                  : ""});
        }
        if (parents.size() > 1) request.ours = {{parents.begin() + 1, parents.end()}};
        return fetch_.bus.ask(owner_, std::move(request), "a read");
    }

    /// Null where there is no data, or the sub-agent has disconnected.
    const ycontrol::GetResponse* responseIn(const Answer& answer, std::size_t results) {
        const auto* failure = answer.message.as<ycontrol::Failure>();
        isGone_ |= answer.outcome == Answer::Outcome::Gone;
        if (isGone_ || (failure != nullptr && isNoInstance(*failure))) return nullptr;
        if (answer.error) throw Error(*answer.error);
        const auto* response = answer.message.as<ycontrol::GetResponse>();
        if (response != nullptr &&
            (results == 1 || (response->ours && response->ours->results.size() == results - 1)))
            return response;
        if (answer.message.as<ycontrol::Ok>() == nullptr)
            report_({"malformed-message",
                     "the answer does not match the read of " + batch_->target->path()});
        return nullptr;
    }

    bool mayReport(const Node& node) {
        if (!owner_->share.narrows(node.schema())) return true;
        const auto verdict = owner_->share.judge(node, &fetch_.datastore.running().root);
        if (verdict == ycontrol::Verdict::Unknown)
            fetch_.claims.emplace(owner_.get(), model::pathOf(node));
        return verdict != ycontrol::Verdict::No;
    }

    /// Takes out what does not belong in this read, or does not belong to this sub-agent.
    void prune(Node& node) {
        std::vector<Node*> unwanted;
        const bool wantsConfig = fetch_.request.state == Read::State::Operational;
        model::forEachChild(node, [&](Node& child) {
            const auto& schema = child.schema();
            if (schema.isKey) return;
            if ((!wantsConfig && !schema.holdsState) || !mayReport(child))
                return unwanted.push_back(&child);
            if (!schema.isTerminal()) prune(child);
        });
        for (auto* child : unwanted) node.remove(*child);
        keepOneCase(node, node.schema(), "");
    }

    /// Of each choice, the active case stays, or else the first that has data.
    void keepOneCase(Node& node, const SchemaNode& owner, const std::string& activeCase) {
        for (const auto* choice : owner.members) {
            if (choice->kind != Kind::Choice) continue;
            auto kept = choice == batch_->target ? activeCase : "";
            for (const auto* branch : choice->members) {
                if (!model::hasWrittenNodes(node, *branch)) continue;
                if (kept.empty()) kept = branch->name;
                if (kept == branch->name) {
                    keepOneCase(node, *branch, activeCase);
                    continue;
                }
                report_(Error("bad-element", fmt::format("case {} is not the active case of {}",
                                                         branch->name, choice->name))
                            .at(model::pathOf(node)));
                for (const auto* child : branch->children) {
                    while (auto* stray = node.first(*child)) node.remove(*stray);
                }
            }
        }
    }

    /// Own keys are the last in return-keys, or stand among the values.
    static model::NodePtr entryFrom(const Node& parent, const SchemaNode& list,
                                    const ycontrol::GetEntry& entry) {
        auto node = std::make_unique<Node>(list, &parent);
        for (const auto* key : list.keys) {
            const Element* found =
                entry.values.element != nullptr ? entry.values.element->child(key->name) : nullptr;
            for (const auto& given :
                 model::Chain<Element>{found == nullptr ? entry.keys.content() : nullptr}) {
                if (given.name == key->name) found = &given;
            }
            if (found == nullptr)
                throw Error("missing-element", "an entry lacks its key " + key->name)
                    .at(model::pathOf(parent, list));
            node->insert(model::bindIdentity(*node, *key, *found));
        }
        return node;
    }

    void noteOrigin(const Node& node, const std::string& origin) {
        if (origin.empty() || !node.schema().config) return;
        const auto name = origin.substr(origin.find(':') + 1);
        if (!fetch_.datastore.schema().isDerived("ietf-origin:" + name, "ietf-origin:origin")) {
            return report_(Error("invalid-value",
                                 base::inQuotes(origin) + " is not an identity of ietf-origin")
                               .at(model::pathOf(node)));
        }
        fetch_.overlay.origins.emplace(&node, name);
    }

    /// A leaf, a leaf-list or a choice answers with children of its parent.
    void takeSiblings(Node& parent, const ycontrol::GetResult& result) {
        const auto& target = *batch_->target;
        Node given(parent.schema(), parent.parent());
        for (const auto* key : parent.schema().keys)
            given.insert(parent.first(*key)->clone(&given));
        model::bindChildren(given, *result.one.values.element, report_);
        keepOneCase(given, given.schema(), result.activeCase);
        prune(given);
        for (const auto* child :
             target.kind == Kind::Choice ? target.children : std::vector{&target}) {
            const bool isFirst = parent.first(*child) == nullptr;
            while (auto* node = child->isKey ? nullptr : given.first(*child)) {
                noteOrigin(isFirst ? parent.insert(given.remove(*node))
                                   : model::mergeChild(parent, given.remove(*node)),
                           result.origin);
            }
        }
    }

    /// Returns the last list entry, from which a getnext goes on.
    const Node* take(const Parent& keys, const ycontrol::GetResult& result) {
        const auto& target = *batch_->target;
        const bool hasOne = result.one.keys || result.one.values;
        if (!hasOne && result.entries.empty()) return nullptr;
        auto& parent = parentNode(keys);
        if (target.isTerminal() || target.kind == Kind::Choice) {
            if (result.one.values) takeSiblings(parent, result);
            return nullptr;
        }
        const Node* last = nullptr;
        for (const auto& entry : hasOne ? std::span(&result.one, 1) : std::span(result.entries)) {
            if (++fetch_.entries > fetch_.options.maxStateEntries) {
                throw Error("too-big", fmt::format("this read has more than {} entries "
                                                   "(--max-state-entries); {} sent the last",
                                                   fetch_.entries - 1, owner_->id));
            }
            try {
                auto node = entryFrom(parent, target, entry);
                if (entry.values) model::bindChildren(*node, *entry.values.element, report_);
                prune(*node);
                last = mayReport(*node) ? &model::mergeChild(parent, std::move(node))
                                        : strays_.emplace_back(std::move(node)).get();
                noteOrigin(*last, result.origin);
            } catch (const Error& error) {
                report_(error);
            }
        }
        return last;
    }

    StateFetch& fetch_;
    SubsystemPtr owner_;
    bool isGone_ = false;
    ycontrol::Caller caller_;
    base::Report report_;
    const Batch* batch_ = nullptr;
    std::vector<model::NodePtr>
        strays_;  ///< Entries outside the sub-agent's scope; paging may still need them.
};

Task<> converse(StateFetch& fetch, const Batch& batch) {
    Conversation conversation(fetch, batch.owner);
    co_await conversation.run(batch);
}

}  // namespace

Task<> runQueries(StateFetch& fetch, std::vector<Batch> batches) {
    std::vector<Task<>> conversations;
    conversations.reserve(batches.size());
    for (const auto& batch : batches) conversations.push_back(converse(fetch, batch));
    co_await fetch.tasks.all(std::move(conversations));
}

}  // namespace backplane::server
