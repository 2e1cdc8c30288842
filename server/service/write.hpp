#pragma once

#include <variant>

#include "model/edit/editor.hpp"
#include "server/runtime/client.hpp"
#include "server/runtime/task.hpp"
#include "server/service/target.hpp"

namespace backplane::server {

struct DryRunReport;

struct Edit {
    enum class OnError : std::uint8_t {
        Stop,
        Continue,  ///< Bad parts are left out, and thrown once the rest is done.
    };

    /// Applies the children of a <config>, which must outlive the write.
    static Edit from(const model::Element& config, model::EditOperation operation);
    /// The same for a configuration that takes the place of all there is.
    static Edit whole(const model::Element& config);

    /// For a write that is about something other than data.
    static Edit nothing();
    /// Applies what `edit` holds by then. Write::prepare can fill that in.
    static Edit deferred(const Edit& edit);

    /// Runs in slices, and again if the write must start anew.
    std::function<void(model::ChangeSet&, const model::EditOptions&)> apply;
    OnError onError = OnError::Stop;
};

enum class Cards : std::uint8_t { Asked, NotAsked };

/// RFC 6241 section 8.4.
struct Confirmation {
    struct Confirmed {
        std::uint32_t seconds;
        std::optional<std::string> persist{};
    };

    std::optional<Confirmed> confirmed{};
    std::optional<std::string> persistId{};
};

/// The grouping `confirmation` of backplane-server, if any of its leafs is given.
[[nodiscard]] std::optional<Confirmation> confirmationFrom(
    const std::function<std::optional<std::string>(const char* leaf)>& valueOf);

// The goals that a write can have. Protocols use the first six.

struct EditRunning {
    enum class Startup : std::uint8_t { Stays, Follows };

    Edit edit;
    std::string comment{};
    Startup startup = Startup::Stays;
    std::optional<Confirmation> confirmation{};  ///< With one, it counts as a commit does.
};

struct EditCandidate {
    Edit edit;
    Cards cards = Cards::Asked;  ///< For their validate callbacks.
};

/// Makes the candidate running.
struct Commit : Confirmation {
    std::string comment{};
};

/// Validates an edit, and keeps nothing.
struct TestEdit {
    enum class On : std::uint8_t { Running, Candidate };

    Edit edit;
    On on;
};

struct Validate {
    Target target;
};

/// Validates a whole configuration of the client's own, which needs no access to data.
struct ValidateConfig {
    const model::Element* config;
};

/// Validates the candidate. A card's refusal is then a verdict in the report, and no error.
struct DryRun {
    DryRunReport* report;
    std::optional<Edit> instead{};  ///< An edit of running to try in its place.
};

/// Takes running back to what it was, which needs no validation and no room.
struct Revert {
    Edit edit;
    std::string comment;
    Cards cards;  ///< Those that are not asked are replayed.
};

/// Deletes the data of modules that go, if any. What stays is checked under the next schema.
struct ChangeModules {
    Edit edit;
    std::string comment;
    bool unloads;  ///< To add modules changes no data, so no lock forbids it.
};

/// A request to change or to check a datastore, from any protocol.
struct Write {
    template <class... Goals>
    [[nodiscard]] bool is() const {
        return (std::holds_alternative<Goals>(goal) || ...);
    }
    [[nodiscard]] bool changesRunning() const {
        return is<EditRunning, Commit, Revert, ChangeModules>();
    }
    [[nodiscard]] bool keepsNothing() const { return !changesRunning() && !is<EditCandidate>(); }
    /// The datastore that it starts from.
    [[nodiscard]] Target target() const;
    /// Null if the goal has none.
    [[nodiscard]] const Edit* edit() const;
    [[nodiscard]] std::string comment() const;
    /// Null unless it can start, extend or end a confirmed commit.
    [[nodiscard]] const Confirmation* confirmation() const;

    [[nodiscard]] bool needsConfirming() const {
        return confirmation() != nullptr && confirmation()->confirmed;
    }

    Client client;
    std::variant<EditRunning, EditCandidate, Commit, TestEdit, Validate, ValidateConfig, DryRun,
                 Revert, ChangeModules>
        goal;
    /// No other write is open meanwhile, as one that depends on more than data needs.
    bool isAlone = false;
    /// These two run before each try at the edit, and may throw. The write's outcome depends on
    /// what the second reads of running.
    std::function<Task<>()> prepare{};
    std::function<void(const model::Node& running)> precondition{};
    /// Sees what running would become before any card applies it, and may throw. It runs in slices,
    /// and again whenever the change has grown. The write must run alone.
    std::function<void(const model::Tree& proposed)> inspect{};
    /// Runs once the write has succeeded, before any later commit. It must not fail.
    std::function<void()> onSuccess{};
    /// Where the card that writes has made the change itself, and wants no callback.
    const std::vector<model::Path>* doneByCard = nullptr;
};

}  // namespace backplane::server
