#pragma once

#include <memory>
#include <nlohmann/json_fwd.hpp>

#include "base/descriptor.hpp"
#include "base/loop.hpp"
#include "server/flags/options.hpp"

struct ssl_st;
struct ssl_ctx_st;

namespace backplane::server {

/// A blocking connection to etcd's JSON gateway, for one thread. After a failure it moves on to
/// the next member.
class Gateway {
public:
    /// Throws an Error if a URL or a file is bad.
    explicit Gateway(const Options& options);

    /// Returns the member's answer, which is a JSON object. Throws an Error that names the member
    /// if that refuses, or does not answer within `limit`.
    nlohmann::json post(const std::string& path, const nlohmann::json& request,
                        base::Duration limit);
    [[nodiscard]] std::size_t size() const { return members_.size(); }

private:
    struct Reply {
        unsigned status;
        std::string body;
    };
    struct Member {
        std::string url;
        std::string host;
        std::uint16_t port;
        bool hasTls;
        bool isFailing = false;  ///< The log has said so.
    };

    static Member memberAt(const std::string& url, bool allowsClear);
    void connect(const Member& member);
    void limitWait() const;
    void send(std::string_view bytes);
    Reply receive();
    Reply exchange(const Member& member, const std::string& path, const std::string& body);

    std::vector<Member> members_;
    std::size_t current_ = 0;
    base::Clock::time_point deadline_;
    std::shared_ptr<ssl_ctx_st> context_;
    base::Descriptor socket_;
    std::shared_ptr<ssl_st> tls_;
};

}  // namespace backplane::server
