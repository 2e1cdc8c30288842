#pragma once

#include "gnmi.pb.h"
#include "server/grpc/door.hpp"
#include "server/service/session_service.hpp"
#include "server/telemetry/telemetry.hpp"

namespace backplane::server::gnmi {

namespace wire = ::gnmi;
using Extensions = google::protobuf::RepeatedPtrField<gnmi_ext::Extension>;

/// Of gRPC.
enum class Code : std::uint8_t {
    Ok = 0,
    InvalidArgument = 3,
    NotFound = 5,
    PermissionDenied = 7,
    ResourceExhausted = 8,
    FailedPrecondition = 9,
    Aborted = 10,
    Unimplemented = 12,
    Unavailable = 14,
    Unauthenticated = 16,
};

/// An Error whose code does not follow from its tag.
struct Refusal : base::Error {
    Refusal(Code status, std::string text)
        : Error(ErrorTag::OperationFailed, std::move(text)), code(status) {}
    Code code;
};

/// One call being served.
struct Exchange : std::enable_shared_from_this<Exchange> {
    Exchange(telemetry::Telemetry& engine, SessionService& held, std::shared_ptr<rpc::Call> served);

    /// Reads the next message. False if no more will come.
    Task<bool> receive(google::protobuf::Message& message);
    /// As for RESTCONF, a call needs the right to the NETCONF operation that it stands for.
    void requireRight(std::string_view operation) const;
    [[nodiscard]] Task<> inSlices(std::function<void()> work) const {
        return runtime.slices.run({}, std::move(work));
    }
    /// Sends a message, and waits while the client lags. Throws if it has stopped reading.
    Task<> send(std::string message);
    /// Ends the call with the exception that is being handled.
    void fail();
    void finish(Code code, const std::string& message);

    telemetry::Telemetry& telemetry;
    Runtime& runtime;
    Service& service;
    SessionService& sessionService;
    const model::SchemaPtr schema;
    const std::shared_ptr<rpc::Call> call;
    Client client;
    Future<> ended;
    Future<std::optional<std::string>> arriving;
};

[[nodiscard]] Refusal stoppedReading();
/// Throws unless each extension is of that kind. Returns the last, or null.
const gnmi_ext::Extension* extensionOf(const Extensions& all, gnmi_ext::Extension::ExtCase kind);
[[nodiscard]] std::int64_t timestampOf(base::Time time);

// In get.cpp, set.cpp and subscribe.cpp.
Task<> capabilities(Exchange& exchange);
Task<> get(Exchange& exchange);
Task<> set(Exchange& exchange);
Task<> subscribe(Exchange& exchange);

}  // namespace backplane::server::gnmi
