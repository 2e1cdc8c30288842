#include <fmt/core.h>

#include "model/edit/settle.hpp"
#include "model/tree/bind.hpp"
#include "model/validation/validator.hpp"
#include "server/datastore/boot.hpp"
#include "server/history/history.hpp"
#include "server/netconf/rpc.hpp"
#include "server/reads/reader.hpp"
#include "server/transaction/confirmed_commit.hpp"

namespace backplane::server {
namespace {

namespace fs = std::filesystem;
using model::EditOperation;
using model::Element;
using model::Error;

/// file:///NAME, for a file directly inside --url-dir, which may also be spelled out in full.
fs::path fileOf(const Rpc& rpc, const Element& url) {
    if (rpc.core.options.urlDir.empty())
        throw badParameter("operation-not-supported", "url",
                           "URLs are off; the server needs --url-dir");
    const auto text = model::trim(url.text);
    const auto folder = fs::weakly_canonical(rpc.core.options.urlDir);
    auto rest = text.starts_with("file:") ? text.substr(5) : "";
    if (rest.starts_with("//localhost/")) rest.remove_prefix(11);
    const auto decoded =
        model::percentDecoded(rest.substr(std::min(rest.find_first_not_of('/'), rest.size())));
    const fs::path given = "/" + decoded.value_or("");
    const auto name = given.filename().string();
    const bool isInside = given.parent_path() == "/" || given.parent_path() == folder ||
                          given.parent_path() == fs::absolute(rpc.core.options.urlDir);
    if (isInside && !name.empty() && name.size() < 200 && name[0] != '.' &&
        model::printable(name) == name && !is_symlink(folder / name))
        return folder / name;
    throw badParameter(
        "invalid-value", "url",
        model::inQuotes(text) + " is not file:///NAME for a file in the server's --url-dir");
}

/// A configuration that a request gives, in line or as a file.
class Given {
public:
    Given(const Rpc& rpc, const Element& element) : config_(&element) {
        if (element.name != "url") return;
        const auto file = fileOf(rpc, element);
        if (!is_regular_file(file))
            throw badParameter("invalid-value", "url",
                               "there is no file " + model::inQuotes(file.filename().string()));
        try {
            config_ = &text_.emplace(model::readFile(file)).config();
        } catch (const Error& error) {
            throw Error("operation-failed", file.filename().string() + ": " + error.describe());
        }
    }

    [[nodiscard]] const Element& config() const { return *config_; }

private:
    std::optional<model::ConfigText> text_;
    const Element* config_;
};

bool isGiven(const Element& source) { return source.name == "config" || source.name == "url"; }

const Element& contentOf(const Rpc& rpc) {
    if (rpc.find("url") == nullptr) return rpc.need("config");
    if (rpc.find("config") != nullptr)
        throw badParameter("bad-element", "url", "give config or url, not both");
    return rpc.need("url");
}

/// A source as top-level elements. Of a datastore, only what the client may read (RFC 8341
/// section 3.2.6).
std::string sourceText(Rpc& rpc, const Element& source, bool isForFile) {
    auto& core = rpc.core;
    if (isGiven(source)) {
        const Given given(rpc, source);
        const auto tree = emptyTree(core.datastore.schema());
        model::ChangeSet changes(*tree);
        editFrom(given.config(), EditOperation::Replace)(changes, {});
        return configText(*tree);
    }
    model::PrintOptions options;
    options.visible = core.access.of(rpc.client)->visible();
    if (const auto mode = isForFile ? rpc.value("with-defaults") : std::nullopt)
        options.defaults = model::defaultsNamed(*mode).value();
    const auto target = rpc.targetOf(source);
    const auto startup = target == Target::Startup ? startupTree(core) : nullptr;
    std::string text;
    model::printXmlChildren(text,
                            (startup                     ? *startup
                             : target == Target::Running ? core.datastore.running()
                                                         : core.datastore.candidate())
                                .root,
                            options);
    return text;
}

/// Without `text`, running is copied, which RFC 8341 section 3.2.6 allows to whoever may call
/// copy-config.
Task<> replaceStartup(Rpc& rpc, std::optional<std::string> text) {
    auto& core = rpc.core;
    const auto turn = co_await core.writing.lock();
    core.locks.requireWritable(Target::Startup, rpc.client);
    if (text) {
        const auto tree = treeFromText(core.datastore.schema(), *text);
        if (!text->empty()) model::Validator(core.skippedLeafrefs).checkAll(*tree);
        const auto old = startupTree(core);
        core.access.of(rpc.client)->requireWrite(model::Delta::between(old->root, tree->root), {});
    }
    core.store.put({{startupItem, text ? *text : configText(core.datastore.running())}});
    core.datastore.touch(Target::Startup);
    announceStartup(core, rpc.client);
}

Task<std::string> edit(Rpc& rpc, Target target) {
    if (target == Target::Startup)
        throw badParameter("invalid-value", "target",
                           "startup cannot be edited; copy another datastore to it");
    const Given given(rpc, contentOf(rpc));
    Write request{rpc.client, target};
    request.edit = editFrom(
        given.config(),
        model::editOperationNamed(rpc.value("default-operation").value_or("merge")).value());
    request.comment = rpc.value("comment").value_or("");
    request.continueOnError = rpc.value("error-option") == "continue-on-error";
    request.skipValidateCallbacks = rpc.value("test-option") == "set";
    if (rpc.value("test-option") == "test-only") request.goal = Write::Goal::Check;
    co_await write(rpc.core, std::move(request));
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
    if (source.name == target.name &&
        (source.name != "url" || fileOf(rpc, source) == fileOf(rpc, target))) {
        throw badParameter("invalid-value", "target", "the source and the target are the same");
    }
    if (target.name == "url") {
        const auto file = fileOf(rpc, target);
        ycontrol::writeFile(file, fmt::format("<config xmlns=\"{}\">{}</config>\n", netconfNs,
                                              sourceText(rpc, source, true)));
        rpc.core.audit.record(rpc.client, "edit", file.string());
    } else if (rpc.targetOf(target) == Target::Startup) {
        std::optional<std::string> text;
        if (source.name != "running") text = sourceText(rpc, source, false);
        co_await replaceStartup(rpc, std::move(text));
    } else {
        Write request{rpc.client, rpc.targetOf(target)};
        std::optional<Given> given;
        std::optional<model::Document> copied;
        request.precondition = [&] {
            if (!isGiven(source))
                copied.emplace(model::Document::fromXmlFragment(sourceText(rpc, source, false)));
        };
        if (isGiven(source)) given.emplace(rpc, source);
        request.edit = [&](model::ChangeSet& changes, model::EditOptions options) {
            if (!given) options.guardPassword = nullptr;
            editFrom(given ? given->config() : copied.value().root(), EditOperation::Replace)(
                changes, options);
        };
        co_await write(rpc.core, std::move(request));
    }
    co_return "";
}

Task<std::string> deleteConfig(Rpc& rpc) {
    const auto& target = rpc.choice("target", "startup url");
    if (target.name == "url") {
        const auto file = fileOf(rpc, target);
        if (!is_regular_file(file) || !fs::remove(file))
            throw badParameter("invalid-value", "url",
                               "there is no file " + model::inQuotes(file.filename().string()));
        rpc.core.audit.record(rpc.client, "edit", file.string());
    } else if (rpc.targetOf(target) == Target::Startup) {
        co_await replaceStartup(rpc, std::string());
    }
    co_return "";
}

Task<std::string> validate(Rpc& rpc) {
    auto& core = rpc.core;
    const auto& source = rpc.choice("source", "running candidate startup url config datastore");
    Write request{rpc.client, Target::Running, Write::Goal::Check};
    std::optional<Given> given;
    if (isGiven(source)) {
        const auto& config = given.emplace(rpc, source).config();
        request.checksOwnData = true;
        // Running goes first, so that no operation attribute can probe it.
        request.edit = [&config](model::ChangeSet& changes, const model::EditOptions& options) {
            model::Editor(changes).apply({}, EditOperation::Replace);
            editFrom(config, EditOperation::Replace)(changes, options);
        };
    } else if (source.name != "datastore" || rpc.datastoreOf(source) != "intended") {
        request.target = rpc.targetOf(source);
    }
    if (request.target != Target::Startup) {
        co_await write(core, std::move(request));
        co_return "";
    }
    try {
        model::Validator(core.skippedLeafrefs).checkAll(*startupTree(core));
    } catch (Error& error) {
        core.access.of(rpc.client)->redact(error);
        throw;
    }
    co_return "";
}

Task<std::string> commit(Rpc& rpc) {
    CommitOptions options{std::nullopt, rpc.value("persist"), rpc.value("persist-id"),
                          rpc.value("comment").value_or("")};
    const auto timeout = rpc.value("confirm-timeout");
    if (rpc.find("confirmed") != nullptr) {
        options.confirmTimeout = std::uint32_t(model::toNumber(timeout.value_or("600")).value());
    } else if (timeout || options.persist) {
        throw badParameter("missing-element", "confirmed",
                           "confirm-timeout and persist go with confirmed");
    }
    co_await commit(rpc.core, rpc.client, std::move(options));
    co_return "";
}

Task<std::string> cancelCommit(Rpc& rpc) {
    auto persistId = rpc.value("persist-id");
    co_await cancelCommit(rpc.core, rpc.client, std::move(persistId));
    co_return "";
}

Task<std::string> discardChanges(Rpc& rpc) {
    const auto turn = co_await rpc.core.writing.lock();
    rpc.core.locks.requireWritable(Target::Candidate, rpc.client);
    if (rpc.core.datastore.isCandidateModified())
        rpc.core.audit.record(rpc.client, "discard", "candidate");
    rpc.core.datastore.discardCandidate();
    co_return "";
}

}  // namespace backplane::server
