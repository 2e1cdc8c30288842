// Hooks that keep a queue for each tenant, and hold it to a limit that the schema states.

#include <backplane/sil.hpp>

using namespace backplane;

BACKPLANE_SIL(sil::Module& module) {
    const auto budget =
        std::stoi(module.schema("/example-hooks:queue/depth").extensions.at(0).argument);

    module.onSetHook("/example-hooks:tenant", [&module](const sil::Edit& edit) {
        const auto queue = "/example-hooks:queue[tenant=" + sil::quote(edit.key("name")) + "]";
        if (edit.deleted()) {
            module.addEdit(queue, nullptr, {.operation = "remove"});
        } else if (!module.read(queue, sil::Datastore::Proposed)) {
            module.addEdit(queue, sil::Json::object(), {.operation = "create"});
        }
    });
    module.onPostSetHook("/example-hooks:queue", [&module, budget](const sil::Edit& edit) {
        if (!edit.deleted() && edit.update().get<int>("depth") > budget)
            module.addEdit(edit.path() + "/depth", budget);
    });
    module.onTransactionHook("/example-hooks:tenant", [&module](const sil::Edit& edit) {
        module.log(
            sil::LogLevel::Info,
            edit.context().user + (edit.deleted() ? " removed " : " added ") + edit.key("name"));
    });
    module.onStage(sil::Stage::RollbackComplete, [&module](const sil::Context& context) {
        module.log(sil::LogLevel::Warning, "transaction " + context.transactionId + " was undone");
    });
}
