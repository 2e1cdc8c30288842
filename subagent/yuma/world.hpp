#pragma once

#include <map>
#include <optional>

#include "backplane/module.hpp"
#include "subagent/yuma/yuma.hpp"

namespace backplane::yuma {

/// What Yuma's functions have in globals. All libraries of a process share it, as in netconfd.
struct World {
    struct EditCallback {
        std::string module;
        std::string path;
        agt_cb_fnset_t phases;
        obj_template_t* object = nullptr;
    };

    /// The object that a callback's path names, or null.
    [[nodiscard]] static obj_template_t* resolve(const std::string& path);

    sil::Module* module = nullptr;
    agt_profile_t profile{};
    val_value_t* running = nullptr;
    Value system;  ///< These two hold operational data, by origin.
    Value learned;
    bool hasNmda = true;
    bool isRegistering = true;
    bool isReady = false;  ///< init2 has run.

    std::vector<EditCallback> edits;
    std::map<std::string, agt_rpc_cbset_t> rpcs;  ///< By module:name.
    std::vector<std::pair<std::string, agt_commit_complete_cb_t>> afterCommit;
    std::vector<std::pair<std::string, agt_not_queue_notification_cb_t>> beforeEvent;
    std::map<uint32, sil::Handle> timers;
    uint32 lastTimer = 0;
    /// The first that agt_record_error() got since a callback began.
    std::optional<sil::Error> recorded;
};

World& world();

/// The session and the message that a callback gets.
struct Request {
    explicit Request(const sil::Context& context);

    std::unique_ptr<ses_cb_t, Freer<ses_free_scb>> session;
    std::unique_ptr<rpc_msg_t, Freer<rpc_free_msg>> message;
};

[[nodiscard]] sil::Error errorFor(status_t status, const std::string& detail = "");
/// Runs a callback, and throws what it has recorded or returned. `about` may be null.
void run(const std::function<status_t()>& callback, const val_value_t* about = nullptr);

}  // namespace backplane::yuma
