#pragma once

#include "cli/connection/session.hpp"
#include "cli/connection/user_files.hpp"
#include "model/loading/excerpt.hpp"
#include "model/tree/path.hpp"

namespace backplane::cli {

constexpr const char* privateCandidateNs =
    "urn:ietf:params:xml:ns:yang:ietf-netconf-private-candidate";

enum class Source : std::uint8_t { WithState, Running, Candidate };

/// The server as commands see it. It connects, and downloads the schemas, at the first need.
class Server {
public:
    explicit Server(Address where) : address(std::move(where)) {}

    /// With a label, a long wait shows its progress.
    model::Document ask(std::string_view operation, const std::string& label = "");
    /// Returns a root. An empty XPath filter selects everything.
    [[nodiscard]] model::NodePtr read(const std::string& filter, Source source = Source::WithState,
                                      bool withDefaults = false);
    [[nodiscard]] model::NodePtr readSubtree(const std::string& subtree, Source source,
                                             bool withDefaults = false);
    /// The same for a part of a list. `paging` is the content of list-pagination, and `next` gets
    /// the cursor of the entries behind.
    [[nodiscard]] model::NodePtr readPage(const std::string& subtree, Source source,
                                          bool withDefaults, const std::string& paging,
                                          std::string& next);
    /// The ids of the cards, with their states. It needs no schemas.
    [[nodiscard]] std::map<std::string, std::string> cards();
    [[nodiscard]] const model::Schema& schema();
    /// Before schema(): an excerpt will do, with the nodes that are named in such texts or in the
    /// data that is read. So schema() may change with each read.
    void expectOnly(std::string_view text);
    /// Forgets a connection that has ended, and schemas that have changed. Throws once if private
    /// changes went with the connection.
    void refresh();
    /// The server has yet to answer a request that was interrupted.
    [[nodiscard]] bool isAtWork() const { return session_ && session_->isSkipping(); }
    /// Starts a new session, with or without a private candidate.
    void usePrivateCandidate(bool isPrivate);
    /// A capability of NETCONF, such as startup:1.0.
    [[nodiscard]] bool offers(const std::string& name) { return session().offers(name); }
    /// True if the server has that node of backplane-server, which an older one may lack.
    [[nodiscard]] bool has(const std::string& path);

    Address address;
    /// What lasts from one command of a shell to the next.
    struct Shell {
        std::string place;       ///< The path from which relative ones start.
        bool hasSecret = false;  ///< The command may have had a password in it.
    };
    std::optional<Shell> shell;

private:
    Session& session();
    void endSession();
    model::Document get(std::string parameters, Source source, bool withDefaults);
    model::NodePtr dataIn(const model::Document& reply);
    [[nodiscard]] bool useExcerpt();
    void compileAll();
    void download(const model::Element& listed);

    std::optional<Session> session_;
    int locks_ = 0;
    bool hasEdits_ = false;  ///< In the candidate, from this session.
    bool hasLostEdits_ = false;
    model::SchemaPtr schema_;
    std::string contentId_;
    std::optional<model::Names> names_;  ///< While an excerpt will do.
    std::optional<CachedIndex> index_;
    bool isIndexed_ = false;  ///< That is whole.
    std::vector<model::SchemaPtr> excerpts_;
};

/// As model::bindIdentity(), but a password may be its mask.
[[nodiscard]] model::NodePtr bindShown(const model::Node& parent, const model::SchemaNode& schema,
                                       const model::Element& element);
/// Adds the children of a reply's element. A masked password is taken as it is.
void bindReply(model::Node& node, const model::Element& element);

}  // namespace backplane::cli
