#pragma once

#include "cli/connection/session.hpp"
#include "model/tree/path.hpp"

namespace backplane::cli {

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
    /// The same for a part of a list. `paging` is the content of list-pagination, and `next` gets
    /// the cursor of the entries behind.
    [[nodiscard]] model::NodePtr readPage(const std::string& subtree, Source source,
                                          bool withDefaults, const std::string& paging,
                                          std::string& next);
    /// The ids of the cards, with their states. It needs no schemas.
    [[nodiscard]] std::map<std::string, std::string> cards();
    [[nodiscard]] const model::Schema& schema();
    /// Forgets a connection that has ended, and schemas that have changed.
    void refresh();

    const Address address;

private:
    Session& session();
    model::Document get(std::string parameters, Source source, bool withDefaults);
    model::NodePtr dataIn(const model::Document& reply);
    void download(const model::Element& listed);

    std::optional<Session> session_;
    int locks_ = 0;
    model::SchemaPtr schema_;
    std::string contentId_;
};

/// As model::bindIdentity(), but a password may be its mask.
[[nodiscard]] model::NodePtr bindShown(const model::Node& parent, const model::SchemaNode& schema,
                                       const model::Element& element);
/// Adds the children of a reply's element. A masked password is taken as it is.
void bindReply(model::Node& node, const model::Element& element);

}  // namespace backplane::cli
