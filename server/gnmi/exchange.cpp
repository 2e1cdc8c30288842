#include "server/gnmi/exchange.hpp"

#include <fmt/core.h>

#include "base/log.hpp"

namespace backplane::server::gnmi {
namespace {

using base::Error;

/// A status travels in a header, of which clients take 8 KiB with escapes.
constexpr std::size_t maxMessageBytes = 2000;

// Sections 3.3.4 and 3.4.7 of the specification.
Code codeOf(const Error& error, bool isSet) {
    const auto& tag = error.tag;
    if (error.cause == ErrorCause::NotActive || error.cause == ErrorCause::OutcomeUnknown)
        return Code::Unavailable;
    if (tag == ErrorTag::AccessDenied) return Code::PermissionDenied;
    if (tag == ErrorTag::InUse || tag == ErrorTag::LockDenied) return Code::FailedPrecondition;
    if (tag == ErrorTag::ResourceDenied || tag == ErrorTag::TooBig) return Code::ResourceExhausted;
    if (tag == ErrorTag::OperationNotSupported) return Code::Unimplemented;
    if (tag == ErrorTag::UnknownElement) return isSet ? Code::NotFound : Code::Unimplemented;
    if ((tag == ErrorTag::OperationFailed && error.appTag.empty()) ||
        tag == ErrorTag::RollbackFailed)
        return isSet ? Code::Aborted : Code::Unavailable;
    return Code::InvalidArgument;
}

}  // namespace

Exchange::Exchange(telemetry::Telemetry& engine, SessionService& held,
                   std::shared_ptr<rpc::Call> served)
    : telemetry(engine),
      runtime(engine.runtime),
      service(engine.service),
      sessionService(held),
      schema(service.schemaPtr()),
      call(std::move(served)),
      client{"", call->address, Protocol::Gnmi},
      ended(runtime.loop),
      arriving(runtime.loop) {}

Task<bool> Exchange::receive(google::protobuf::Message& message) {
    const auto arrived = arriving = Future<std::optional<std::string>>(runtime.loop);
    call->read([&loop = runtime.loop, arrived](std::optional<std::string> bytes) {
        loop.post([arrived, bytes = std::move(bytes)]() mutable { arrived.set(std::move(bytes)); });
    });
    const auto bytes = co_await arrived;
    if (!bytes) co_return false;
    // Each element of a request has at least two bytes, and takes a hundred times as much memory.
    const auto most =
        service.permissionsOf(client)->requestLimits(telemetry.options.maxDepth).elements;
    if (bytes->size() > 4 * most)
        throw Refusal(Code::ResourceExhausted,
                      fmt::format("a request of this user may have {} bytes", 4 * most));
    if (!message.ParseFromString(*bytes))
        throw Refusal(Code::InvalidArgument,
                      "the request is no " + message.GetTypeName() + " with text in UTF-8");
    co_return true;
}

void Exchange::requireRight(std::string_view operation) const {
    service.requireExec(client, model::Path::parse(service.schema(), operation));
}

Task<> Exchange::send(std::string message) {
    call->write(std::move(message));
    const std::function<std::size_t()> backlog = [this] { return call->backlog(); };
    const bool hasRoom = co_await telemetry.awaitRoom(backlog);
    if (!hasRoom) throw stoppedReading();
    if (*client.hasLeft) throw Refusal(Code::Aborted, "the call has ended");
}

void Exchange::fail() {
    try {
        throw;
    } catch (const Refusal& refusal) {
        finish(refusal.code, refusal.message);
    } catch (...) {
        std::vector<std::string> messages;
        const auto errors = currentErrors();
        for (const auto& error : errors)
            messages.push_back((error.path.empty() ? "" : error.path.text() + ": ") +
                               error.message);
        finish(codeOf(errors[0], call->method.ends_with("/Set")), base::join(messages, "; "));
    }
}

void Exchange::finish(Code code, const std::string& message) {
    if (std::exchange(*client.hasLeft, true)) return;
    log::write(
        code == Code::ResourceExhausted || code == Code::Unauthenticated ? log::Level::Warning
                                                                         : log::Level::Debug,
        fmt::format("{} from {}: status {}: {}", call->method, client.address, int(code), message));
    call->finish(int(code), base::printable(message.substr(0, maxMessageBytes)));
    ended.set();
    arriving.set();
}

Refusal stoppedReading() {
    return {Code::ResourceExhausted,
            "the client has stopped reading its updates (--request-timeout)"};
}

const gnmi_ext::Extension* extensionOf(const Extensions& all, gnmi_ext::Extension::ExtCase kind) {
    for (const auto& extension : all) {
        if (extension.ext_case() == gnmi_ext::Extension::EXT_NOT_SET ||
            extension.ext_case() != kind)
            throw Refusal(
                Code::Unimplemented,
                "the only extensions are commit, for Set, and depth, for Get and Subscribe");
    }
    return all.empty() ? nullptr : &*all.rbegin();
}

std::int64_t timestampOf(base::Time time) {
    return std::chrono::nanoseconds(time.time_since_epoch()).count();
}

}  // namespace backplane::server::gnmi
