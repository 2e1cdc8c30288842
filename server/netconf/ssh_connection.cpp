#include "server/netconf/ssh_connection.hpp"

#include <libssh/callbacks.h>
#include <poll.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>

#include "base/log.hpp"

namespace backplane::server {
namespace {

constexpr unsigned maxPasswordAttempts = 3;
constexpr unsigned maxKeyAttempts = 32;
constexpr std::size_t maxChannels = 32;
constexpr int maxUnreadBytes = 16 << 20;  // Far beyond the window that a client is granted.

/// Lines with options, such as from= or command=, admit nobody: their limits would not be kept.
bool isAuthorized(const std::string& folder, const std::string& user, ssh_key offered) {
    const auto file = std::filesystem::path(folder) / user;
    std::error_code ignored;
    if (folder.empty() || !is_regular_file(file, ignored)) return false;
    const auto bytes = base::readFile(file);
    auto text = base::fromUnicode(bytes).value_or(bytes);
    std::ranges::replace(text, '\r', '\n');
    std::ranges::replace(text, '\t', ' ');
    return std::ranges::any_of(base::split(text, '\n'), [&](const std::string& line) {
        const auto words = base::split(line, ' ');
        if (words.size() < 2 || words[0].starts_with('#')) return false;
        ssh_key key = nullptr;
        const auto type = ssh_key_type_from_name(words[0].c_str());
        if (type == SSH_KEYTYPE_UNKNOWN ||
            ssh_pki_import_pubkey_base64(words[1].c_str(), type, &key) != SSH_OK) {
            log::warning(
                "{}: skipped a line that is not a plain public key; options are not supported",
                file.string());
            return false;
        }
        const bool same = ssh_key_cmp(key, offered, SSH_KEY_CMP_PUBLIC) == 0;
        ssh_key_free(key);
        return same;
    });
}

class Connection {
public:
    Connection(ssh_session session, Sessions& sessions, Passwords& passwords, Workers& workers)
        : session_(session),
          sessions_(sessions),
          options_(sessions.options),
          passwords_(passwords),
          workers_(workers),
          address_(base::peerAddress(ssh_get_fd(session))) {
        callbacks_.size = sizeof callbacks_;
        callbacks_.userdata = this;
        callbacks_.auth_pubkey_function = [](ssh_session, const char* user, ssh_key key,
                                             char signature, void* self) {
            return static_cast<Connection*>(self)->checkKey(user, key, signature);
        };
        callbacks_.auth_password_function = [](ssh_session, const char* user, const char* password,
                                               void* self) {
            return static_cast<Connection*>(self)->checkPassword(user, password);
        };
        callbacks_.channel_open_request_session_function = [](ssh_session, void* self) {
            return static_cast<Connection*>(self)->openChannel();
        };
    }
    Connection(const Connection&) = delete;
    Connection& operator=(const Connection&) = delete;
    // libssh must let go of the callbacks while they still exist.
    ~Connection() { ssh_disconnect(session_); }

    void run() {
        const auto deadline = base::Clock::now() + base::seconds(options_.loginTimeout);
        const long timeout = std::max(1L, long(options_.loginTimeout));
        ssh_options_set(session_, SSH_OPTIONS_TIMEOUT, &timeout);
        ssh_set_server_callbacks(session_, &callbacks_);
        ssh_set_message_callback(
            session_,
            [](ssh_session, ssh_message message, void* self) {
                return static_cast<Connection*>(self)->converse(message) ? 0 : 1;
            },
            this);
        ssh_set_auth_methods(session_, SSH_AUTH_METHOD_PUBLICKEY |
                                           (passwords_.isEnabled() ? SSH_AUTH_METHOD_PASSWORD |
                                                                         SSH_AUTH_METHOD_INTERACTIVE
                                                                   : 0));
        if (ssh_handle_key_exchange(session_) != SSH_OK) {
            const std::string cause = ssh_get_error(session_);
            // What only checks that the port is open says nothing.
            return log::write(
                ssh_get_clientbanner(session_) != nullptr ? log::Level::Warning : log::Level::Debug,
                fmt::format("the SSH handshake with {} failed: {}", address_,
                            cause.empty() ? "it took too long (--login-timeout)" : cause));
        }
        const std::unique_ptr<ssh_event_struct, void (*)(ssh_event)> event(ssh_event_new(),
                                                                           ssh_event_free);
        ssh_event_add_session(event.get(), session_);
        while (!isRefused_ && ssh_event_dopoll(event.get(), 0) != SSH_ERROR &&
               ssh_is_connected(session_) != 0) {
            bool moved = false;
            for (auto& channel : channels_) moved |= relay(channel);
            channels_.remove_if([](Channel& channel) { return release(channel); });
            const auto left =
                std::chrono::ceil<std::chrono::milliseconds>(deadline - base::Clock::now()).count();
            if (!hasServed_ && left <= 0) {
                log::warning("SSH from {} did not start NETCONF within {} s (--login-timeout)",
                             address_, options_.loginTimeout);
                break;
            }
            if (!moved) wait(hasServed_ ? -1 : int(left));
        }
        ssh_event_remove_session(event.get(), session_);
    }

private:
    struct Channel {
        Connection* owner;
        ssh_channel handle;
        ssh_channel_callbacks_struct callbacks{};
        base::Descriptor socket{};
        std::string inbound{};  ///< Read from the client, and not yet taken by the session.
        bool isInputOver = false;
        bool isOver = false;
    };

    int admit(const std::string& user) {
        user_ = user;
        log::debug("{} logged in over SSH from {}", user, address_);
        return SSH_AUTH_SUCCESS;
    }

    int checkKey(const std::string& user, ssh_key key, char signature) {
        isRefused_ |= ++keyAttempts_ > maxKeyAttempts;
        try {
            if (!isRefused_ && user_.empty() && isUserName(user) &&
                isAuthorized(options_.authorizedKeys, user, key)) {
                if (signature == SSH_PUBLICKEY_STATE_NONE) return SSH_AUTH_SUCCESS;
                if (signature == SSH_PUBLICKEY_STATE_VALID) return admit(user);
            }
            log::info("refused an SSH key for {} from {}", base::inQuotes(user), address_);
        } catch (const std::exception& error) {
            log::error("{}", error.what());
        }
        return SSH_AUTH_DENIED;
    }

    int checkPassword(const std::string& user, const std::string& password) {
        if (isRefused_ || !user_.empty() || !passwords_.isEnabled() ||
            !workers_.sleep(passwords_.turn(address_)))
            return SSH_AUTH_DENIED;
        if (passwords_.check(user, password, address_)) return admit(user);
        isRefused_ = ++passwordAttempts_ >= maxPasswordAttempts;
        return SSH_AUTH_DENIED;
    }

    /// Keyboard-interactive (RFC 4256), which asks for the password. False leaves the message to
    /// libssh, which refuses it.
    bool converse(ssh_message message) {
        if (ssh_message_type(message) != SSH_REQUEST_AUTH || !passwords_.isEnabled() ||
            ssh_message_subtype(message) != SSH_AUTH_METHOD_INTERACTIVE)
            return false;
        if (ssh_message_auth_kbdint_is_response(message) == 0) {
            const char* user = ssh_message_auth_user(message);
            const char* prompt = "Password: ";
            char echoes = 0;
            prompted_ = user != nullptr ? user : "";
            return ssh_message_auth_interactive_request(message, "", "", 1, &prompt, &echoes) ==
                   SSH_OK;
        }
        const char* answer = ssh_userauth_kbdint_getnanswers(session_) == 1
                                 ? ssh_userauth_kbdint_getanswer(session_, 0)
                                 : nullptr;
        const auto user = std::exchange(prompted_, {});
        return answer != nullptr && checkPassword(user, answer) == SSH_AUTH_SUCCESS &&
               ssh_message_auth_reply_success(message, 0) == SSH_OK;
    }

    ssh_channel openChannel() {
        auto* handle =
            !user_.empty() && channels_.size() < maxChannels ? ssh_channel_new(session_) : nullptr;
        if (handle == nullptr) return nullptr;
        auto& channel = channels_.emplace_back(Channel{this, handle});
        channel.callbacks.size = sizeof channel.callbacks;
        channel.callbacks.userdata = &channel;
        channel.callbacks.channel_subsystem_request_function = [](ssh_session, ssh_channel,
                                                                  const char* name, void* self) {
            auto& asking = *static_cast<Channel*>(self);
            auto& owner = *asking.owner;
            if (std::string_view(name) != "netconf" || asking.socket) return 1;
            asking.socket = bridgeSession(owner.sessions_, owner.user_, owner.address_,
                                          "ietf-netconf-monitoring:netconf-ssh");
            owner.hasServed_ = true;
            return asking.socket ? 0 : 1;
        };
        // Some libraries run `ssh -tt`, which gives up without a terminal. Nothing is echoed.
        channel.callbacks.channel_pty_request_function =
            [](ssh_session, ssh_channel, const char*, int, int, int, int, void*) { return 0; };
        ssh_set_channel_callbacks(handle, &channel.callbacks);
        return handle;
    }

    /// Each direction moves only what the other end can take. Returns true if anything moved.
    bool relay(Channel& channel) {
        const int unread = ssh_channel_poll(channel.handle, 0);
        if ((unread > maxUnreadBytes || ssh_channel_poll(channel.handle, 1) > 0) &&
            !std::exchange(isRefused_, true))
            log::warning("SSH from {} is dropped: it sends past its window, or on the wrong stream",
                         address_);
        if (!channel.socket || channel.isOver) return false;
        bool moved = false;
        if (channel.inbound.empty() && !channel.isInputOver) {
            // libssh opens the window again at each read, so a read must take all that has come.
            channel.inbound.resize(std::max<std::size_t>(std::max(unread, 0), 1));
            const int count = ssh_channel_read_nonblocking(
                channel.handle, channel.inbound.data(), std::uint32_t(channel.inbound.size()), 0);
            channel.inbound.resize(std::size_t(std::max(count, 0)));
            channel.isInputOver =
                count <= 0 && (count == SSH_ERROR || ssh_channel_is_eof(channel.handle) != 0);
            if (channel.isInputOver) ::shutdown(channel.socket.get(), SHUT_WR);
        }
        if (!channel.inbound.empty()) {
            const auto count = ::send(channel.socket.get(), channel.inbound.data(),
                                      channel.inbound.size(), MSG_NOSIGNAL);
            moved = count > 0 || errno != EAGAIN;
            channel.inbound.erase(0, count >= 0 ? std::size_t(count)
                                     : moved    ? std::string::npos
                                                : 0);
        }
        const auto room =
            std::min<std::size_t>(ssh_channel_window_size(channel.handle), buffer_.size());
        const auto count = room != 0 ? ::read(channel.socket.get(), buffer_.data(), room) : -1;
        if (room == 0 || (count < 0 && errno == EAGAIN)) return moved;
        channel.isOver = count <= 0 || ssh_channel_write(channel.handle, buffer_.data(),
                                                         std::uint32_t(count)) != count;
        return true;
    }

    static bool release(Channel& channel) {
        if (!channel.isOver && ssh_channel_is_closed(channel.handle) == 0) return false;
        ssh_remove_channel_callbacks(channel.handle, &channel.callbacks);
        if (channel.isOver) ssh_channel_request_send_exit_status(channel.handle, 0);
        ssh_channel_close(channel.handle);
        ssh_channel_free(channel.handle);
        return true;
    }

    void wait(int milliseconds) {
        std::vector<pollfd> waits;
        for (const auto& channel : channels_) {
            // Calls for one channel may have read another's data from the socket already.
            if (channel.socket && channel.inbound.empty() && !channel.isInputOver &&
                ssh_channel_poll(channel.handle, 0) != 0)
                return;
            if (ssh_channel_is_closed(channel.handle) != 0) return;
        }
        for (const auto& channel : channels_) {
            const int events = (ssh_channel_window_size(channel.handle) != 0 ? POLLIN : 0) |
                               (channel.inbound.empty() ? 0 : POLLOUT);
            if (channel.socket && events != 0)
                waits.push_back({channel.socket.get(), short(events), 0});
        }
        waits.push_back(
            {ssh_get_fd(session_),
             short(POLLIN | ((ssh_get_status(session_) & SSH_WRITE_PENDING) != 0 ? POLLOUT : 0)),
             0});
        if (waits.back().fd >= 0)
            ::poll(waits.data(), waits.size(),
                   milliseconds < 0 ? 250 : std::min(milliseconds, 250));
    }

    ssh_session session_;
    Sessions& sessions_;
    const Options& options_;
    Passwords& passwords_;
    Workers& workers_;
    std::string address_;
    std::string user_;
    std::string prompted_;  ///< The user who was asked for a password.
    ssh_server_callbacks_struct callbacks_{};
    std::list<Channel> channels_;
    std::array<char, 65536> buffer_{};
    unsigned keyAttempts_ = 0;
    unsigned passwordAttempts_ = 0;
    bool isRefused_ = false;
    bool hasServed_ = false;
};

}  // namespace

void serveSsh(ssh_session connection, Sessions& sessions, Passwords& passwords, Workers& workers) {
    Connection(connection, sessions, passwords, workers).run();
}

}  // namespace backplane::server
