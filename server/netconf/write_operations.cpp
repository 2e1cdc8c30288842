#include <fmt/core.h>

#include "model/edit/settle.hpp"
#include "model/tree/bind.hpp"
#include "server/netconf/rpc.hpp"

namespace backplane::server {
namespace {

namespace fs = std::filesystem;
using base::Error;
using model::Element;

/// file:///NAME, for a file directly inside --url-dir, which may also be spelled out in full.
fs::path fileOf(const Rpc& rpc, const Element& url) {
    if (rpc.options.urlDir.empty())
        throw badParameter(ErrorTag::OperationNotSupported, "url",
                           "URLs are off; the server needs --url-dir");
    const auto text = base::trim(url.text());
    const auto folder = fs::weakly_canonical(rpc.options.urlDir);
    auto rest = text.starts_with("file:") ? text.substr(5) : "";
    if (rest.starts_with("//localhost/")) rest.remove_prefix(11);
    const auto decoded =
        base::percentDecoded(rest.substr(std::min(rest.find_first_not_of('/'), rest.size())));
    const fs::path given = "/" + decoded.value_or("");
    const auto name = given.filename().string();
    const bool isInside = given.parent_path() == "/" || given.parent_path() == folder ||
                          given.parent_path() == fs::absolute(rpc.options.urlDir);
    if (isInside && !name.empty() && name.size() < 200 && name[0] != '.' &&
        base::printable(name) == name && !is_symlink(folder / name))
        return folder / name;
    throw badParameter(
        ErrorTag::InvalidValue, "url",
        base::inQuotes(text) + " is not file:///NAME for a file in the server's --url-dir");
}

/// A configuration that a request gives, in line or as a file.
class Given {
public:
    Given(const Rpc& rpc, const Element& element) : config_(&element) {
        if (element.name() != "url") return;
        const auto file = fileOf(rpc, element);
        if (!is_regular_file(file))
            throw badParameter(ErrorTag::InvalidValue, "url",
                               "there is no file " + base::inQuotes(file.filename().string()));
        try {
            config_ = &text_.emplace(base::readFile(file)).config();
        } catch (const Error& error) {
            throw Error(ErrorTag::OperationFailed,
                        file.filename().string() + ": " + error.describe());
        }
    }

    [[nodiscard]] const Element& config() const { return *config_; }

private:
    std::optional<model::ConfigText> text_;
    const Element* config_;
};

bool isGiven(const Element& source) { return source.name() == "config" || source.name() == "url"; }

const Element& contentOf(const Rpc& rpc) {
    if (rpc.find("url") == nullptr) return rpc.need("config");
    if (rpc.find("config") != nullptr)
        throw badParameter(ErrorTag::BadElement, "url", "give config or url, not both");
    return rpc.need("url");
}

/// A source as top-level elements.
Task<std::string> sourceText(Rpc& rpc, const Element& source, bool isForFile) {
    if (!isGiven(source)) {
        const auto mode = isForFile ? rpc.value("with-defaults") : std::nullopt;
        const auto defaults = model::defaultsNamed(mode.value_or("explicit")).value();
        co_return co_await rpc.sessionService.configText(rpc.client, rpc.targetOf(source),
                                                         defaults);
    }
    const auto schema = rpc.service.schemaPtr();
    std::string text;
    co_await rpc.inSlices([&] {
        const Given given(rpc, source);
        model::Tree tree(schema);
        model::settleEmpty(tree);
        model::ChangeSet changes(tree);
        Edit::whole(given.config()).apply(changes, {});
        model::printXmlChildren(text, tree.root, model::losslessly);
    });
    co_return text;
}

Task<> copySource(Rpc& rpc, const Element& source, std::optional<model::Document>& copy) {
    const auto text = co_await sourceText(rpc, source, false);
    co_await rpc.inSlices([&] { copy.emplace(model::Document::fromXmlFragment(text)); });
}

Task<std::string> edit(Rpc& rpc, Target target) {
    if (target == Target::Startup)
        throw badParameter(ErrorTag::InvalidValue, "target",
                           "startup cannot be edited; copy another datastore to it");
    std::optional<Given> given;
    co_await rpc.inSlices([&] { given.emplace(rpc, contentOf(rpc)); });
    auto edit = Edit::from(
        given.value().config(),
        model::editOperationNamed(rpc.value("default-operation").value_or("merge")).value());
    if (rpc.value("error-option") == "continue-on-error") edit.onError = Edit::OnError::Continue;
    const auto test = rpc.value("test-option");
    const bool isCandidate = target == Target::Candidate;
    EditRunning goal{edit, rpc.value("comment").value_or("")};
    goal.confirmation = confirmationFrom([&](const char* leaf) { return rpc.value(leaf); });
    if (goal.confirmation && isCandidate)
        throw badParameter(ErrorTag::BadElement, "target",
                           "only an edit of running can be confirmed");
    Write request{rpc.client, std::move(goal)};
    if (isCandidate)
        request.goal = EditCandidate{edit, test == "set" ? Cards::NotAsked : Cards::Asked};
    if (test == "test-only")
        request.goal =
            TestEdit{edit, isCandidate ? TestEdit::On::Candidate : TestEdit::On::Running};
    co_await rpc.service.write(std::move(request));
    co_return "";
}

}  // namespace

Task<std::string> editConfig(Rpc& rpc) {
    return edit(rpc, rpc.targetOf(rpc.choice("target", "running candidate")));
}

Task<std::string> editData(Rpc& rpc) { return edit(rpc, rpc.targetOf(rpc.need("datastore"))); }

Task<std::string> copyConfig(Rpc& rpc) {
    const auto& target = rpc.choice("target", "running candidate startup url");
    const auto& source = rpc.choice("source", "running candidate startup url config");
    if (source.name() == target.name() &&
        (source.name() != "url" || fileOf(rpc, source) == fileOf(rpc, target))) {
        throw badParameter(ErrorTag::InvalidValue, "target",
                           "the source and the target are the same");
    }
    if (target.name() == "url") {
        const auto file = fileOf(rpc, target);
        const auto text = co_await sourceText(rpc, source, true);
        std::function<void()> write =
            [file, content = fmt::format("<config xmlns=\"{}\">{}</config>\n", netconfNs, text)] {
                base::writeFile(file, content);
            };
        co_await rpc.session.sessions.runtime.disk.perform(std::move(write));
        rpc.sessionService.record(rpc.client, "edit", file.string());
    } else if (rpc.targetOf(target) == Target::Startup) {
        std::optional<std::string> text;
        if (source.name() != "running") text = co_await sourceText(rpc, source, false);
        co_await rpc.sessionService.replaceStartup(rpc.client, std::move(text));
    } else {
        std::optional<Given> given;
        std::optional<model::Document> copied;
        if (isGiven(source)) co_await rpc.inSlices([&] { given.emplace(rpc, source); });
        const Edit edit{[&](model::ChangeSet& changes, model::EditOptions options) {
            if (!given) options.guardPassword = nullptr;
            Edit::whole(given ? given->config() : copied.value().root()).apply(changes, options);
        }};
        Write request{rpc.client, EditRunning{edit}};
        if (rpc.targetOf(target) == Target::Candidate) request.goal = EditCandidate{edit};
        request.isAlone = !given;
        if (!given) request.prepare = [&] { return copySource(rpc, source, copied); };
        co_await rpc.service.write(std::move(request));
    }
    co_return "";
}

Task<std::string> deleteConfig(Rpc& rpc) {
    const auto& target = rpc.choice(
        "target", rpc.client.hasPrivateCandidate ? "startup url candidate" : "startup url");
    if (target.name() == "candidate") {
        rpc.sessionService.deleteCandidate(rpc.client);
    } else if (target.name() == "url") {
        const auto file = fileOf(rpc, target);
        if (!is_regular_file(file) || !fs::remove(file))
            throw badParameter(ErrorTag::InvalidValue, "url",
                               "there is no file " + base::inQuotes(file.filename().string()));
        rpc.sessionService.record(rpc.client, "edit", file.string());
    } else if (rpc.targetOf(target) == Target::Startup) {
        co_await rpc.sessionService.replaceStartup(rpc.client, std::string(deletedStartup));
    }
    co_return "";
}

Task<std::string> validate(Rpc& rpc) {
    const auto& source = rpc.choice("source", "running candidate startup url config datastore");
    Write request{rpc.client, Validate{Target::Running}};
    std::optional<Given> given;
    if (isGiven(source)) {
        co_await rpc.inSlices([&] { given.emplace(rpc, source); });
        request.goal = ValidateConfig{&given.value().config()};
    } else if (source.name() != "datastore" || rpc.datastoreOf(source) != "intended") {
        request.goal = Validate{rpc.targetOf(source)};
    }
    co_await rpc.service.write(std::move(request));
    co_return "";
}

Task<std::string> commit(Rpc& rpc) {
    const auto persist = rpc.value("persist");
    Commit goal{{std::nullopt, rpc.value("persist-id")}, rpc.value("comment").value_or("")};
    const auto timeout = rpc.value("confirm-timeout");
    if (rpc.find("confirmed") != nullptr) {
        goal.confirmed = {std::uint32_t(base::toNumber(timeout.value_or("600")).value()), persist};
    } else if (timeout || persist) {
        throw badParameter(ErrorTag::MissingElement, "confirmed",
                           "confirm-timeout and persist go with confirmed");
    }
    Write request{rpc.client, std::move(goal)};
    co_await rpc.service.write(std::move(request));
    co_return "";
}

Task<std::string> cancelCommit(Rpc& rpc) {
    auto persistId = rpc.value("persist-id");
    co_await rpc.sessionService.cancelCommit(rpc.client, std::move(persistId));
    co_return "";
}

Task<std::string> update(Rpc& rpc) {
    auto mode = rpc.value("resolution-mode").value_or("");
    co_await rpc.sessionService.update(rpc.client, std::move(mode));
    co_return "";
}

Task<std::string> discardChanges(Rpc& rpc) {
    co_await rpc.sessionService.discardChanges(rpc.client);
    co_return "";
}

}  // namespace backplane::server
