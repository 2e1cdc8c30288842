#include "server/transaction/session_work.hpp"

#include "base/escape.hpp"
#include "model/validation/validator.hpp"
#include "server/datastore/stored_states.hpp"
#include "server/transaction/proposal.hpp"

namespace backplane::server {
namespace {

using base::Error;

std::string selectXml(const model::XPath& xpath) {
    std::string text = "<select";
    for (const auto& [prefix, module] : xpath.prefixes().declared) {
        if (module != nullptr) base::appendXmlAttribute(text, "xmlns:" + prefix, module->ns);
    }
    base::appendXmlText(text += '>', xpath.text());
    return text + "</select>";
}

struct Selected {
    model::NodeSet nodes;
    std::vector<std::string> texts;
};

void readAll(const model::Node& node) {
    if (!node.isFolded()) model::forEachChild(node, readAll);
}

Selected select(const model::Element& selects, const model::XPathContext& context,
                const model::Schema& schema) {
    Selected selected;
    for (const auto& given : selects.children()) {
        const model::XPath xpath(std::string(base::trim(given.text())),
                                 model::Prefixes::at(schema, &given));
        try {
            std::ranges::copy(xpath.select(context), std::back_inserter(selected.nodes));
        } catch (Error& error) {
            if (error.tag == ErrorTag::InvalidValue) error.appTag = "not-a-node-set";
            throw;
        }
        selected.texts.push_back(selectXml(xpath));
    }
    for (const auto* node : selected.nodes) {
        node->noteNeeded();
        readAll(*node);
    }
    return selected;
}

}  // namespace

Task<Turns::Turn> SessionWork::candidateTurn() { return locks_.turns.take(Turns::candidate()); }

void SessionWork::requireNoConfirmedCommitOfOthers(const Client& client) const {
    if (const auto& pending = locks_.pendingCommit; pending && !pending->allowsEditsOf(client)) {
        throw lockDenied("a confirmed commit of another session is pending",
                         *pending->owner.hasLeft ? 0 : pending->owner.session.value_or(0));
    }
    if (const auto* open = locks_.openWrites.find(&OpenWrite::needsConfirming))
        throw lockDenied("a confirmed commit of another session is under way",
                         open->client->session.value_or(0));
}

Task<> SessionWork::requireCleanCandidate() {
    const bool isModified = co_await datastore_.isCandidateModified();
    if (isModified) throw lockDenied("the candidate has changes; commit or discard them first", 0);
}

// RFC 6241 section 7.5. No lock waits for a write to running; see OpenWrites.
Task<> SessionWork::lock(Client client, Target target) {
    // Nobody else can reach a private candidate anyway.
    if (target == Target::Candidate && client.hasPrivateCandidate) co_return;
    // The lock of a session that has just ended goes in a turn that is ahead of this one.
    const bool looksAtCandidate =
        target == Target::Candidate && (!locks_.holder(target) || leaving_ != 0);
    Turns::Turn turn;
    // A commit of the candidate holds its turn, and may hang on a card.
    if (looksAtCandidate && leaving_ == 0) co_await requireCleanCandidate();
    if (looksAtCandidate) turn = co_await candidateTurn();
    Mutex::Guard startupTurn;
    if (target == Target::Startup) startupTurn = co_await locks_.startupTurn.lock();
    runtime_.requireActive(client);
    if (target == Target::Running) requireNoConfirmedCommitOfOthers(client);
    if (looksAtCandidate && !locks_.holder(target)) co_await requireCleanCandidate();
    if (!*client.hasLeft) locks_.lock(target, client.session.value());
}

Task<> SessionWork::unlock(Client client, Target target) {
    if (target == Target::Candidate && client.hasPrivateCandidate) co_return;
    Turns::Turn turn;
    if (target == Target::Candidate) turn = co_await candidateTurn();
    locks_.unlock(target, client.session.value());
    if (target == Target::Candidate) datastore_.discardCandidate();
}

// RFC 5717 section 2.4.1. It reads all that it locks, and so takes turns with the writes to that.
Task<SessionService::PartialLock> SessionWork::lockNodes(Client client,
                                                         const model::Element* selects) {
    Turns::Ticket ticket(locks_.turns, {});
    for (unsigned tries = 0;; ++tries) {
        if (tries == triesBesideOthers) ticket.add(Turns::everything(), false);
        co_await ticket.wait();
        runtime_.requireActive(client);
        Proposal proposal(runtime_, datastore_, ticket, datastore_.draft(), true);
        const model::XPathContext context{&proposal.tree().root, nullptr,
                                          access_.of(client)->visible(), options_.maxXPathSteps,
                                          true};
        Selected selected;
        co_await proposal.decide(
            [&] { selected = select(*selects, context, *proposal.tree().schema); });
        try {
            co_await proposal.claim(false);
        } catch (const Again&) {
            continue;
        }
        if (locks_.pendingCommit) {
            throw Error(ErrorTag::InUse, "a confirmed commit is pending")
                .app("outstanding-confirmed-commit");
        }
        if (selected.nodes.empty())
            throw Error(ErrorTag::OperationFailed, "the selects match no node").app("no-matches");
        PartialLock made;
        if (*client.hasLeft) co_return made;
        made.id =
            locks_.lockNodes(client.session.value(), std::move(selected.texts), selected.nodes);
        for (const auto* node : selected.nodes) made.nodes.push_back(model::Path::of(*node));
        proposal.keepReads();
        co_return made;
    }
}

Task<> SessionWork::update(Client client, std::string mode) {
    const auto branch = datastore_.branchOf(client);
    if (!branch) {
        throw Error(ErrorTag::OperationNotSupported,
                    "this session did not ask for :private-candidate in its hello");
    }
    try {
        co_await branch->update(mode == "prefer-candidate" ? Resolution::PreferCandidate
                                : mode == "prefer-running" ? Resolution::PreferRunning
                                                           : Resolution::RevertOnConflict);
    } catch (Errors& errors) {
        for (auto& error : errors.all) access_.of(client)->redact(error);
        throw;
    }
}

Task<> SessionWork::discardChanges(Client client) {
    if (const auto branch = datastore_.branchOf(client)) co_return branch->discard();
    const auto turn = co_await candidateTurn();
    locks_.requireWritable(Target::Candidate, client);
    const bool isModified = co_await datastore_.isCandidateModified();
    if (isModified) audit_.record(client, "discard", "candidate");
    datastore_.discardCandidate();
}

// RFC 8341 section 3.2.6.
Task<std::string> SessionWork::configText(Client client, Target source, model::Defaults defaults) {
    const Filter all;
    co_await locks_.awaitWritesBeforeLock(client, source, datastore_.schema(), all);
    auto seen = datastore_.snapshot();
    if (source == Target::Candidate) seen = co_await datastore_.candidateOf(client);
    const model::PrintOptions options{
        .defaults = defaults, .visible = access_.of(client)->visible(), .withMarks = true};
    std::string text;
    co_await runtime_.slices.run(seen.view(), [&] {
        const auto startup = source == Target::Startup ? startupTree(store_, *seen.tree) : nullptr;
        model::printXmlChildren(text, (startup ? *startup : *seen.tree).root, options);
    });
    co_return text;
}

// The same section lets whoever may call copy-config copy running.
Task<> SessionWork::replaceStartup(Client client, std::optional<std::string> text) {
    const Filter all;
    if (!text)
        co_await locks_.awaitWritesBeforeLock(client, Target::Running, datastore_.schema(), all);
    co_await locks_.awaitWritesBeforeLock(client, Target::Startup, datastore_.schema(), all);
    // This keeps out only what runs alone, such as a change of modules.
    const auto turn = co_await locks_.turns.take(model::Footprint());
    const auto startupTurn = co_await locks_.startupTurn.lock();
    runtime_.requireActive(client);
    locks_.requireWritable(Target::Startup, client);
    const auto running = datastore_.snapshot();
    const auto permissions = access_.of(client);
    const model::Validator validator(datastore_.skippedLeafrefs);
    co_await runtime_.slices.run(running.view(), [&] {
        if (!text) return void(text = server::configText(*running.tree));
        const auto tree = treeFromText(running.tree->schema, *text);
        if (!text->empty() && text != deletedStartup) validator.checkAll(*tree);
        const auto old = startupTree(store_, *running.tree);
        permissions->requireWrite(model::Delta::between(old->root, tree->root), {});
    });
    Store::Items items;
    items[Store::startupItem] = std::move(text);
    const bool isSafe = co_await journal_.put(std::move(items));
    datastore_.touch(Target::Startup);
    journal_.announceStartup(client);
    if (!isSafe) throw outcomeUnknown();
}

// RFC 6241 section 8.3.5.2: changes made under a lock do not outlive it. The lock holds until
// they are gone, so that no commit that is already waiting can take them.
Task<> SessionWork::discardAndRelease(SessionId session) {
    ++leaving_;
    const auto turn = co_await candidateTurn();
    --leaving_;
    if (locks_.holder(Target::Candidate) == session) datastore_.discardCandidate();
    locks_.release(session);
}

void SessionWork::release(const Client& client) {
    if (locks_.holder(Target::Candidate) == client.session.value()) {
        runtime_.tasks.spawn(discardAndRelease(client.session.value()));
    } else {
        locks_.release(client.session.value());
    }
    commits_.abandon(client);
    deleteCandidate(client);
}

Task<> SessionWork::awaitEarlierWrites() { return locks_.turns.awaitEarlier(); }

}  // namespace backplane::server
