// Capabilities and Get: sections 3.2 and 3.3 of the specification.

#include <fmt/core.h>

#include "model/schema/describe.hpp"
#include "server/gnmi/bundle.hpp"

namespace backplane::server::gnmi {
namespace {

using wire::GetRequest;

constexpr int maxPathsOfAGet = 1024;

/// OpenConfig repeats each leaf of `config` in `state`, for the value that is applied.
bool repeatsConfig(const model::SchemaNode& leaf) {
    const auto* config = leaf.isTerminal() && leaf.parent->name == "state"
                             ? leaf.parent->parent->child(nullptr, "config")
                             : nullptr;
    return config != nullptr && config->child(leaf.module, leaf.name) != nullptr;
}

Read readFor(const Exchange& exchange, const GetRequest& request, const Paths& paths) {
    Read read{exchange.client};
    read.state = request.type() == GetRequest::CONFIG ? Read::State::None : Read::State::Added;
    read.filter = telemetry::filterOf(*exchange.schema, paths.all);
    read.print.defaults = model::Defaults::ReportAll;
    read.print.onlyState =
        request.type() == GetRequest::STATE || request.type() == GetRequest::OPERATIONAL;
    read.print.visible = narrowing(paths, request.use_models(), request.extension());
    if (request.type() != GetRequest::OPERATIONAL) return read;
    read.print.visible = [narrow = read.print.visible](const model::Node& node) {
        return !repeatsConfig(node.schema()) && (!narrow || narrow(node));
    };
    return read;
}

}  // namespace

Task<> capabilities(Exchange& exchange) {
    wire::CapabilityRequest request;
    std::ignore = co_await exchange.receive(request);
    extensionOf(request.extension(), gnmi_ext::Extension::EXT_NOT_SET);
    wire::CapabilityResponse response;
    for (const auto& module : exchange.schema->modules()) {
        if (module.hidden || !module.implemented) continue;
        auto& entry = *response.add_supported_models();
        entry.set_name(module.name);
        entry.set_organization(model::organizationOf(module));
        entry.set_version(model::versionOf(module));
    }
    response.add_supported_encodings(wire::JSON);
    response.add_supported_encodings(wire::JSON_IETF);
    response.add_supported_encodings(wire::PROTO);
    response.set_gnmi_version("0.10.0");
    exchange.call->write(response.SerializeAsString());
}

Task<> get(Exchange& exchange) {
    GetRequest request;
    const bool hasRequest = co_await exchange.receive(request);
    if (!hasRequest || !GetRequest::DataType_IsValid(request.type()))
        throw Refusal(Code::InvalidArgument,
                      "Get needs a request for ALL, CONFIG, STATE or OPERATIONAL");
    if (request.path_size() > maxPathsOfAGet)
        throw Refusal(Code::ResourceExhausted,
                      fmt::format("a Get may have {} paths", maxPathsOfAGet));
    exchange.requireRight(request.type() == GetRequest::CONFIG ? "/ietf-netconf:get-config"
                                                               : "/ietf-netconf:get");
    requireEncoding(request.encoding());
    if (request.path().empty()) request.add_path();
    std::string response;
    for (const auto& path : request.path()) {
        Style style{{}, request.encoding(), request.prefix().target()};
        co_await exchange.inSlices(
            [&] { style.paths.add(*exchange.schema, request.prefix(), path); });
        const auto sample = co_await telemetry::takeSample(exchange.service,
                                                           readFor(exchange, request, style.paths));
        co_await exchange.inSlices([&] {
            Bundle bundle(style, sample->time);
            style.encoding == wire::PROTO ? bundle.addLeafs(*sample->root)
                                          : bundle.addSubtrees(*sample->root);
            if (bundle.empty())
                throw Refusal(Code::NotFound, "there is no data at " + style.paths.all[0].text());
            appendField(response, wire::GetResponse::kNotificationFieldNumber, bundle.take());
        });
        if (response.size() > exchange.telemetry.options.maxMessageSize)
            throw Refusal(Code::ResourceExhausted,
                          "the answer is larger than --max-message-size; use Subscribe with ONCE");
        if (*exchange.client.hasLeft) co_return;
    }
    exchange.call->write(std::move(response));
}

}  // namespace backplane::server::gnmi
