#include "server/web/site.hpp"

#include "server/restconf/restconf.hpp"

namespace backplane::server::web {
namespace {

std::optional<http::Response> pageFile(std::string_view path) {
    static const std::map<std::string_view, std::string_view> files{
#include "status_page.inc"
    };
    const auto file =
        files.find(path == "/" ? "index.html" : path.substr(std::min<std::size_t>(1, path.size())));
    if (file == files.end()) return std::nullopt;
    const std::string type = path.ends_with(".js")    ? "javascript"
                             : path.ends_with(".css") ? "css"
                                                      : "html";
    return http::Response{200,
                          "text/" + type + "; charset=utf-8",
                          std::string(file->second),
                          {{"Content-Security-Policy",
                            "default-src 'none'; script-src 'self'; style-src 'self'; connect-src "
                            "'self'; img-src data:; frame-ancestors 'none'"}}};
}

Task<http::Response> serve(Slices& slices, const Options& options, Service& service,
                           push::Subscriptions& subscriptions, const MetricsText& metrics,
                           http::Request& request) {
    auto response = pageFile(request.path);
    if (request.path == "/metrics")
        response = {200, "text/plain; version=0.0.4; charset=utf-8", metrics(request.client)};
    if (!response)
        co_return co_await restconf::serve(slices, options, service, subscriptions, request);
    co_return http::checkMethod(request, "GET, HEAD").value_or(std::move(*response));
}

}  // namespace

http::Site site(Slices& slices, const Options& options, Service& service,
                push::Subscriptions& subscriptions, MetricsText metrics) {
    return {
        [&, metrics = std::move(metrics)](http::Request& request) {
            return serve(slices, options, service, subscriptions, metrics, request);
        },
        [&](const http::Request& request) { return restconf::refuse(service.schema(), request); }};
}

}  // namespace backplane::server::web
