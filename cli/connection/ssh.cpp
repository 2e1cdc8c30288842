// NETCONF over SSH (RFC 6242), with keys or an agent, to a host whose key is known.

#include <fmt/core.h>
#include <libssh2.h>

#include <algorithm>
#include <fstream>
#include <map>

#include "base/base64.hpp"
#include "base/descriptor.hpp"
#include "base/text.hpp"
#include "cli/connection/transport.hpp"

namespace backplane::cli {
namespace {

template <class T>
using Owned = std::unique_ptr<T, void (*)(T*)>;

constexpr int loginSeconds = 15;

std::string inSshFolder(const char* name) {
    const char* home = std::getenv("HOME");
    return fmt::format("{}/.ssh/{}", home != nullptr ? home : "", name);
}

/// What the known_hosts files say of one host.
struct KnownKeys {
    KnownKeys(LIBSSH2_SESSION* session, const std::string& host, const Address& address)
        : name(address.port == 22 ? host : fmt::format("[{}]:{}", host, address.port)),
          files(address.knownHosts.empty()
                    ? Words{inSshFolder("known_hosts"), "/etc/ssh/ssh_known_hosts"}
                    : Words{address.knownHosts}) {
        for (const auto& file : files) {
            std::ifstream lines(file);
            // libssh2 would give up on the whole file at the first line that it cannot read.
            for (std::string line; std::getline(lines, line);) {
                std::ranges::replace(line, '\t', ' ');
                const auto words = base::split(base::trim(line), ' ');
                if (words.size() > 3 && words[0] == "@revoked") revoked.emplace(words[3], file);
                if (words.size() > 2 && !words[0].starts_with('@') && isAboutHost(session, words))
                    types.emplace(words[1], words[2]);
            }
        }
    }

    /// A host may have several keys, and must be asked for one that is known.
    [[nodiscard]] std::string preference(LIBSSH2_SESSION* session) const {
        const char** supported = nullptr;
        const int count =
            libssh2_session_supported_algs(session, LIBSSH2_METHOD_HOSTKEY, &supported);
        Words all(supported, supported + std::max(count, 0));
        libssh2_free(session, static_cast<void*>(supported));
        std::ranges::stable_partition(all, [&](const std::string& method) {
            return types.contains(method.starts_with("rsa-sha2-") ? "ssh-rsa" : method);
        });
        return base::join(all, ",");
    }

    std::string name;
    Words files;
    std::multimap<std::string, std::string> types;  ///< The keys in Base64, by their types.
    std::map<std::string, std::string> revoked;     ///< The files, by key.

private:
    /// The names on a line may be hashed.
    bool isAboutHost(LIBSSH2_SESSION* session, const Words& words) const {
        const Owned<LIBSSH2_KNOWNHOSTS> one(libssh2_knownhost_init(session),
                                            libssh2_knownhost_free);
        const auto line = base::join(words, " ");
        libssh2_knownhost_readline(one.get(), line.c_str(), line.size(),
                                   LIBSSH2_KNOWNHOST_FILE_OPENSSH);
        return libssh2_knownhost_check(
                   one.get(), name.c_str(), words[2].c_str(), words[2].size(),
                   LIBSSH2_KNOWNHOST_TYPE_PLAIN | LIBSSH2_KNOWNHOST_KEYENC_BASE64,
                   nullptr) == LIBSSH2_KNOWNHOST_CHECK_MATCH;
    }
};

class SshTransport : public Transport {
public:
    explicit SshTransport(const Address& address)
        : host_(address.host.substr(address.host.rfind('@') + 1)),
          socket_(base::connectTcp(host_, std::uint16_t(address.port), loginSeconds)) {
        base::disableNagle(socket_.get());
        libssh2_session_set_timeout(session_.get(), 1000L * loginSeconds);
        const KnownKeys known(session_.get(), host_, address);
        libssh2_session_method_pref(session_.get(), LIBSSH2_METHOD_HOSTKEY,
                                    known.preference(session_.get()).c_str());
        require(libssh2_session_handshake(session_.get(), socket_.get()) == 0,
                "the SSH handshake failed");
        checkHostKey(known);
        logIn(address);
        channel_ = libssh2_channel_open_session(session_.get());
        require(channel_ != nullptr && libssh2_channel_subsystem(channel_, "netconf") == 0,
                "it has no netconf subsystem");
        libssh2_session_set_blocking(session_.get(), 0);
    }

    std::optional<std::size_t> read(std::span<char> buffer) override {
        const auto result = libssh2_channel_read(channel_, buffer.data(), buffer.size());
        return result <= 0 && libssh2_channel_eof(channel_) == 1 ? std::nullopt : countOf(result);
    }
    std::optional<std::size_t> write(std::string_view bytes) override {
        return countOf(libssh2_channel_write(channel_, bytes.data(), bytes.size()));
    }
    void pause(bool /*isWriting*/) override {
        poll(socket_.get(), (libssh2_session_block_directions(session_.get()) &
                             LIBSSH2_SESSION_BLOCK_OUTBOUND) != 0);
    }

private:
    static std::optional<std::size_t> countOf(ssize_t result) {
        if (result >= 0) return std::size_t(result);
        return result == LIBSSH2_ERROR_EAGAIN ? std::optional<std::size_t>(0) : std::nullopt;
    }

    static void close(LIBSSH2_SESSION* session) {
        libssh2_session_set_blocking(session, 1);
        libssh2_session_set_timeout(session, 500);
        libssh2_session_free(session);
    }

    void require(bool holds, const char* what) const {
        if (holds) return;
        char* cause = nullptr;
        libssh2_session_last_error(session_.get(), &cause, nullptr, 0);
        throw Failure(Unreachable, fmt::format("{}: {}: {}", host_, what, cause));
    }

    void checkHostKey(const KnownKeys& known) const {
        std::size_t size = 0;
        const char* bytes = libssh2_session_hostkey(session_.get(), &size, nullptr);
        require(bytes != nullptr && size > 4, "it sent no host key");
        const std::string_view key(bytes, size);
        const auto type = key.substr(4, static_cast<unsigned char>(key[3]));
        const auto& [name, files, types, revoked] = known;
        auto fingerprint =
            "SHA256:" +
            base::toBase64({libssh2_hostkey_hash(session_.get(), LIBSSH2_HOSTKEY_HASH_SHA256), 32});
        fingerprint.pop_back();
        if (const auto file = revoked.find(base::toBase64(key)); file != revoked.end())
            throw Distrust(fmt::format("the host key of {} is revoked in {}", name, file->second));
        const auto [first, end] = types.equal_range(std::string(type));
        if (std::any_of(first, end,
                        [&](const auto& entry) { return entry.second == base::toBase64(key); }))
            return;
        if (first != end) {
            throw Distrust(
                fmt::format("the host key of {} has changed; it is now {}", name, fingerprint),
                {fmt::format(
                    "Somebody may be in between. If you know why, run: ssh-keygen -f {} -R '{}'",
                    files[0], name)});
        }
        throw Distrust(fmt::format("the host key of {} is not known; it is {}", name, fingerprint),
                       {"If that is the server's, add this line to " + files[0] + ":",
                        fmt::format("{} {} {}", name, type, base::toBase64(key))});
    }

    [[nodiscard]] bool tryAgent(const std::string& user) const {
        const Owned<LIBSSH2_AGENT> agent(libssh2_agent_init(session_.get()), libssh2_agent_free);
        if (libssh2_agent_connect(agent.get()) != 0 ||
            libssh2_agent_list_identities(agent.get()) != 0)
            return false;
        for (libssh2_agent_publickey* key = nullptr;
             libssh2_agent_get_identity(agent.get(), &key, key) == 0;) {
            if (libssh2_agent_userauth(agent.get(), user.c_str(), key) == 0) return true;
        }
        return false;
    }

    void logIn(const Address& address) const {
        const auto user = userAt(address);
        const auto tryFile = [&](const std::string& file) {
            return ::access(file.c_str(), R_OK) == 0 &&
                   libssh2_userauth_publickey_fromfile(session_.get(), user.c_str(), nullptr,
                                                       file.c_str(), "") == 0;
        };
        if (!address.identity.empty()) {
            if (::access(address.identity.c_str(), R_OK) != 0)
                throw base::systemError("cannot read " + address.identity);
            if (tryFile(address.identity)) return;
        } else if (tryAgent(user) ||
                   std::ranges::any_of(Words{inSshFolder("id_ed25519"), inSshFolder("id_ecdsa"),
                                             inSshFolder("id_rsa")},
                                       tryFile)) {
            return;
        }
        throw Distrust(fmt::format("{} accepts no key of user {}", host_, user),
                       {"Give a key with --identity. One with a passphrase goes "
                        "through ssh-add."});
    }

    std::string host_;
    base::Descriptor socket_;
    Owned<LIBSSH2_SESSION> session_{libssh2_session_init(), close};
    LIBSSH2_CHANNEL* channel_ = nullptr;  ///< The session owns it.
};

}  // namespace

std::unique_ptr<Transport> openSsh(const Address& address) {
    try {
        return std::make_unique<SshTransport>(address);
    } catch (const Failure&) {
        throw;
    } catch (const base::Error& error) {
        throw Failure(Unreachable, error.message);
    }
}

}  // namespace backplane::cli
