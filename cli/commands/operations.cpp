#include "cli/commands/operations.hpp"

#include "base/escape.hpp"
#include "cli/input/arguments.hpp"
#include "cli/output/output.hpp"
#include "model/tree/print.hpp"

namespace backplane::cli {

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

void call(Server& server, const Invocation& given) {
    const auto path = readInstance(server.schema(), given.words[0]);
    if (path.target()->kind != model::Kind::Operation)
        throw Failure(BadUsage, path.text() + " is not an rpc or an action");
    model::Node root(server.schema().root(), nullptr);
    addValues(root, path, std::span(given.words).subspan(1));
    std::string input;
    model::printXmlChildren(input, *path.find(root), model::losslessly);
    printData(*invoke(server, path, input, path.target()->name).node, given);
}

}  // namespace backplane::cli
