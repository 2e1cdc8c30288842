#pragma once

#include "model/syntax/document.hpp"
#include "server/http/message.hpp"
#include "server/push/subscriptions.hpp"
#include "server/runtime/slices.hpp"
#include "server/service/service.hpp"

namespace backplane::server::restconf {

using http::Refusal;
using http::Response;

constexpr std::string_view restconfNs = "urn:ietf:params:xml:ns:yang:ietf-restconf";
constexpr std::string_view streamFolder = "/streams/";
constexpr std::string_view xmlListType = "application/yang-data+xml-list";

enum class Encoding : std::uint8_t { Json, Xml };

/// The encoding that the Accept header prefers, or else that of the body. Nothing if it takes none.
[[nodiscard]] std::optional<Encoding> acceptedEncoding(const http::Request& request);
/// False if the Accept header rules this type out.
[[nodiscard]] bool accepts(const http::Request& request, std::string_view type);
/// True if the Accept header asks for this very type.
[[nodiscard]] bool names(const http::Request& request, std::string_view type);
[[nodiscard]] Response reply(Encoding encoding, unsigned status, std::string body);
/// The status that RFC 8040 section 7 gives an error.
[[nodiscard]] unsigned statusOf(const base::Error& error, const http::Request& request);
/// The content of an `errors` container.
[[nodiscard]] std::string errorList(const model::Schema& schema, Encoding encoding,
                                    const std::vector<base::Error>& errors);

/// One request being served.
struct Exchange {
    /// Reads the query.
    Exchange(Slices& runner, const Options& flags, Service& served, http::Request& given);

    /// Throws unless each query parameter is among these, which are separated by spaces.
    void allowParameters(std::string_view names) const;
    [[nodiscard]] std::optional<std::string> parameter(const std::string& name) const;
    /// The value of `depth`; UINT_MAX for unbounded.
    [[nodiscard]] unsigned depth() const;
    /// Throws 406 if the client takes neither encoding.
    [[nodiscard]] Encoding encoding() const;
    [[nodiscard]] bool hasYangPatch() const;
    /// The body's one top-level node. The text is released.
    Task<const model::Element*> body();
    [[nodiscard]] PermissionsPtr permissions() const {
        return service.permissionsOf(request.client);
    }
    /// RFC 8341 section 3.2.3: a method needs the right to the NETCONF operation that it stands
    /// for.
    void requireRight(std::string_view operation) const;

    Slices& slices;
    const Options& options;
    Service& service;
    http::Request& request;
    const model::SchemaPtr modules = service.schemaPtr();
    const model::Schema& schema = *modules;

private:
    std::map<std::string, std::string> parameters_;
    std::optional<model::Document> document_;
};

[[nodiscard]] Refusal badRequest(std::string message);
[[nodiscard]] Refusal notFound(std::string message);
/// Throws unless the element has this name, in this module.
void requireName(const model::Element& element, std::string_view name, std::string_view module,
                 std::string_view ns, bool takesArray = false);

/// A datastore, or a node in one.
struct Resource {
    std::string root;  ///< The datastore's URL path.
    Target source;
    Read::State state;
    bool isWritable;
    model::Path path{};
};

/// ETag and Last-Modified. Every resource has those of its datastore's configuration.
struct Validators {
    Validators(const Exchange& exchange, Target datastore);

    /// RFC 7232 section 6. Throws 412, or returns false if a read needs only 304.
    [[nodiscard]] bool check(const http::Request& request, bool exists) const;

    base::Time modified;
    std::string version;
    http::Headers headers;
};

// In read.cpp, edit.cpp, yang_patch.cpp, operation.cpp and streams.cpp.
Task<Response> readData(Exchange& exchange, const Resource& resource);
Task<Response> editData(Exchange& exchange, const Resource& resource);
Task<Response> patchData(Exchange& exchange, const Resource& resource);
Task<Response> invoke(Exchange& exchange, model::Path operation);
[[nodiscard]] Response listOperations(const Exchange& exchange);
[[nodiscard]] Response openStream(const Exchange& exchange, std::string_view name);
[[nodiscard]] Response openSubscription(const Exchange& exchange,
                                        push::Subscriptions& subscriptions, std::string_view name);

}  // namespace backplane::server::restconf
