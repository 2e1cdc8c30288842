#include "cli/commands/operations.hpp"

#include <algorithm>
#include <array>

#include "base/escape.hpp"
#include "base/text.hpp"
#include "cli/input/phrase.hpp"
#include "cli/output/output.hpp"
#include "model/tree/print.hpp"

namespace backplane::cli {
namespace {

bool holdsSecret(const model::Node& node) {
    const auto& schema = node.schema();
    return looksSecret(schema.name) || schema.isPassword() || schema.isHashed ||
           (schema.name == "key" && schema.isTerminal() && !schema.isKey) ||
           (schema.isData() &&
            schema.extension("ietf-netconf-acm", "default-deny-all") != nullptr &&
            schema.module->name != "ietf-netconf-acm") ||
           (!node.isFolded() && model::anyChild(node, holdsSecret));
}

}  // namespace

Output::Output(const model::Schema& schema, model::Path operation, const model::Element& content)
    : root(std::make_unique<model::Node>(schema.root(), nullptr)) {
    operation.steps.back().schema = operation.target()->output;
    node = &operation.ensure(*root);
    if (content.first != nullptr &&
        (content.first->name() != "ok" || content.first->ns() != model::netconfNs))
        bindReply(*node, content);
}

Output invoke(Server& server, const model::Path& operation, const std::string& input,
              const std::string& label) {
    const auto request = enclosed(operation, input);
    const auto reply =
        server.ask(operation.steps.size() == 1
                       ? request
                       : base::xmlElement("action", request, "urn:ietf:params:xml:ns:yang:1"),
                   label);
    return {server.schema(), operation, reply.root()};
}

std::string commentOf(const Invocation& given) {
    std::string text;
    base::appendXmlText(text, given.comment);
    return text.empty() ? "" : base::xmlElement("comment", text, serverNs);
}

model::Path placeOf(Server& server) {
    const bool hasMoved = server.shell && !server.shell->place.empty();
    return hasMoved ? readPath(server.schema(), server.shell->place) : model::Path();
}

bool looksSecret(std::string_view text) {
    // Many models mark none of these.
    constexpr std::array marks{"$0$",  "passw",      "passphrase", "secret",    "psk",
                               "-key", "key-string", "keystring",  "community", "token"};
    const auto lower = base::lowerCase(text);
    return std::ranges::any_of(
        marks, [&](const char* mark) { return lower.find(mark) != std::string::npos; });
}

void noteSecrets(Server& server, const model::Node& node) {
    if (server.shell) server.shell->hasSecret = holdsSecret(node);
}

void call(Server& server, const Invocation& given) {
    // The path ends at the operation, and its input follows.
    const auto words = std::span(given.words);
    Phrase phrase;
    std::size_t count = 0;
    const auto isOperation = [&] {
        return phrase.target() != nullptr && phrase.target()->kind == model::Kind::Operation;
    };
    do {
        phrase = readPhrase(server.schema(), placeOf(server), words.first(++count));
    } while (count < words.size() && phrase.rest.empty() && !isOperation());
    const auto& path = phrase.paths[0];
    requireInstance(path);
    if (!isOperation()) throw Failure(BadUsage, path.text() + " is not an rpc or an action");
    if (phrase.paths.size() > 1) throw Failure(BadUsage, "call takes no ranges");
    model::Node root(server.schema().root(), nullptr);
    Words arguments{path.text()};
    arguments.insert(arguments.end(), given.words.begin() + std::ptrdiff_t(count),
                     given.words.end());
    addPhrase(root, {}, arguments);
    noteSecrets(server, root);
    std::string input;
    model::printXmlChildren(input, *path.find(root), model::losslessly);
    printData(*invoke(server, path, input, path.target()->name).node, given);
}

}  // namespace backplane::cli
