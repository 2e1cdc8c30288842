// RPCs and actions: RFC 8040 section 3.6.

#include <fmt/core.h>

#include "base/escape.hpp"
#include "server/restconf/exchange.hpp"

namespace backplane::server::restconf {

Response listOperations(const Exchange& exchange) {
    exchange.allowParameters("");
    const bool isJson = exchange.encoding() == Encoding::Json;
    std::vector<std::string> items;
    for (const auto* node : exchange.schema.root().operations) {
        if (node->kind != model::Kind::Operation || !exchange.service.canCall(*node)) continue;
        items.push_back(isJson ? fmt::format(R"("{}:{}":[null])", node->module->name, node->name)
                               : base::xmlElement(node->name, "", node->module->ns));
    }
    return reply(exchange.encoding(), 200,
                 isJson ? R"({"ietf-restconf:operations":{)" + base::join(items, ",") + "}}"
                        : base::xmlElement("operations", base::join(items, ""), restconfNs));
}

Task<Response> invoke(Exchange& exchange, model::Path operation) {
    exchange.allowParameters("");
    const auto encoding = exchange.encoding();
    const auto& schema = *operation.target();
    const auto& module = *schema.module;
    if (!exchange.service.canCall(schema))
        throw Refusal(501, ErrorTag::OperationNotSupported,
                      schema.name + " needs a NETCONF session");
    const auto text = base::trim(exchange.request.body);
    const model::Element* input = nullptr;
    if (!text.empty() && text != "{}") input = co_await exchange.body();
    if (input != nullptr) {
        requireName(*input, "input", module.name, module.ns);
        if (input->isJson() ? input->syntax() != model::Syntax::Object
                            : !base::trim(input->text()).empty())
            throw badRequest("input takes child nodes, not a value");
    }
    exchange.request.client.speaksJson = input != nullptr && input->isJson();
    const auto output =
        co_await exchange.service.call(exchange.request.client, std::move(operation), input);
    const model::PrintOptions options{.hidePasswords = true};
    std::string content;
    co_await exchange.slices.run({}, [&] {
        encoding == Encoding::Json ? model::printJsonChildren(content, *output.node, options, false)
                                   : model::printXmlChildren(content, *output.node, options);
    });
    if (content.empty() || content == "{}") co_return Response{204};
    co_return reply(encoding, 200,
                    encoding == Encoding::Json
                        ? fmt::format(R"({{"{}:output":{}}})", module.name, content)
                        : base::xmlElement("output", content, module.ns));
}

}  // namespace backplane::server::restconf
