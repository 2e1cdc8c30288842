#include "base/log.hpp"
#include "server/netconf/ssh_connection.hpp"

namespace backplane::server {
namespace {

using base::Error;
using Key = std::unique_ptr<ssh_key_struct, void (*)(ssh_key)>;
using Bind = std::unique_ptr<ssh_bind_struct, void (*)(ssh_bind)>;

constexpr int callHomeTimeout = 5;

std::string exported(const std::function<int(char**)>& write) {
    char* text = nullptr;
    if (write(&text) != SSH_OK) throw Error(ErrorTag::OperationFailed, "libssh cannot write a key");
    return std::unique_ptr<char, void (*)(char*)>(text, ssh_string_free_char).get();
}

/// Writes the key, and its public half for clients' known_hosts.
void makeHostKey(const std::string& file) {
    ssh_key made = nullptr;
    if (ssh_pki_generate(SSH_KEYTYPE_ED25519, 0, &made) != SSH_OK)
        throw Error(ErrorTag::OperationFailed, "libssh cannot make a host key");
    const Key key(made, ssh_key_free);
    base::writeFile(file + ".pub", "ssh-ed25519 " + exported([&](char** out) {
                                       return ssh_pki_export_pubkey_base64(made, out);
                                   }) + "\n",
                    0644);
    base::writeFile(file, exported([&](char** out) {
                        return ssh_pki_export_privkey_base64(made, nullptr, nullptr, nullptr, out);
                    }));
    log::info("made the SSH host key {}", file);
}

class SshListener {
public:
    SshListener(Sessions& sessions, Passwords& passwords)
        : sessions_(sessions), passwords_(passwords) {
        const auto& options = sessions.options;
        if (options.hostKey.empty() && !exists(options.hostKeyFile()))
            makeHostKey(options.hostKeyFile());
        loadHostKey();
        if (!options.authorizedKeys.empty() &&
            !std::filesystem::is_directory(options.authorizedKeys)) {
            throw Error(ErrorTag::OperationFailed,
                        "--authorized-keys " + options.authorizedKeys + " is not a folder");
        }
        if (options.authorizedKeys.empty() && !passwords.isEnabled())
            log::warning("nobody can log in over SSH without --authorized-keys or --passwords");
        if (options.port != 0) {
            acceptor_.emplace(sessions.runtime.loop,
                              base::listenTcp(options.address, std::uint16_t(options.port)),
                              [this](base::Descriptor socket) { accept(std::move(socket)); });
        }
        for (const auto& client : options.callHome) callHome(client);
    }

private:
    /// A standby gets the active node's key while it runs.
    void loadHostKey() {
        const std::string file = sessions_.options.hostKeyFile();
        std::error_code failure;
        const auto written = std::filesystem::last_write_time(file, failure);
        if (bind_ && (failure || written == keyWritten_ || !sessions_.options.isPaired())) return;
        Bind bind(ssh_bind_new(), ssh_bind_free);
        const bool readSystemConfig = false;
        ssh_bind_options_set(bind.get(), SSH_BIND_OPTIONS_PROCESS_CONFIG, &readSystemConfig);
        if (ssh_bind_options_set(bind.get(), SSH_BIND_OPTIONS_HOSTKEY, file.c_str()) != SSH_OK) {
            throw Error(ErrorTag::OperationFailed,
                        file + " is not an SSH private key without a passphrase");
        }
        bind_ = std::move(bind);
        keyWritten_ = written;
    }

    void accept(base::Descriptor socket) {
        if (workers_.count() >= sessions_.options.maxSessions) {
            log::warning("refused SSH from {}: too many connections (--max-sessions)",
                         base::peerAddress(socket.get()));
            base::writeAll(socket.get(), "too many connections (--max-sessions)\r\n");
            return;
        }
        workers_.start([this, shared = std::make_shared<base::Descriptor>(std::move(socket))] {
            serve(std::move(*shared));
        });
    }

    void serve(base::Descriptor socket) {
        base::disableNagle(socket.get());
        const auto watch = workers_.watch(socket.get());
        const std::unique_ptr<ssh_session_struct, void (*)(ssh_session)> session(ssh_new(),
                                                                                 ssh_free);
        {
            const std::lock_guard lock(bindMutex_);
            loadHostKey();
            if (ssh_bind_accept_fd(bind_.get(), session.get(), socket.get()) != SSH_OK)
                throw Error(ErrorTag::OperationFailed, ssh_get_error(bind_.get()));
            socket.release();
        }
        serveSsh(session.get(), sessions_, passwords_, workers_);
    }

    /// RFC 8071: the server makes the TCP connection, and is the SSH server on it all the same.
    void callHome(const std::string& client) {
        const auto colon = client.rfind(':');
        const auto port = base::toNumber(std::string_view(client).substr(colon + 1)).value_or(0);
        if (colon == std::string::npos || port == 0 || port > UINT16_MAX)
            throw Error(ErrorTag::InvalidValue, "--call-home " + client + " is not HOST:PORT");
        auto host = client.substr(0, colon);
        std::erase_if(host, [](char c) { return c == '[' || c == ']'; });
        workers_.start([this, host, port] {
            for (int failures = 0; workers_.sleep(std::chrono::milliseconds(
                     failures == 0 ? 100 : 250 << std::min(failures, 6)));) {
                try {
                    serve(base::connectTcp(host, std::uint16_t(port), callHomeTimeout));
                    failures = 1;
                } catch (const Error& error) {
                    log::write(++failures <= 2 ? log::Level::Warning : log::Level::Debug,
                               "call home: " + error.message);
                }
            }
        });
    }

    Sessions& sessions_;
    Passwords& passwords_;
    std::mutex bindMutex_;
    Bind bind_{nullptr, ssh_bind_free};
    std::filesystem::file_time_type keyWritten_;
    Workers workers_;
    std::optional<Acceptor> acceptor_;
};

}  // namespace

Listener listenOnSsh(Sessions& sessions, Passwords& passwords) {
    return std::make_shared<SshListener>(sessions, passwords);
}

}  // namespace backplane::server
