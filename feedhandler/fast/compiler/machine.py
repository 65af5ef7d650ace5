"""Turns generated code into machine code for this processor. Nothing is kept on disk."""

from llvmlite import binding

from feedhandler.fast.compiler.function import IrValue

# A short pipeline: the code is already in good shape, and start-up time counts.
PASSES = ("sroa", "simplify_cfg", "instruction_combine", "simplify_cfg")
# A call to memset needs an entry in a table that is made while linking. Nothing else would reserve room for it.
WRITABLE_PAGE = "@writable_page = global i64 1"


class MachineCode:
    """Owns the code: `address` is valid for as long as this object lives."""

    def __init__(self, module: IrValue, entry_point: str, optimize: bool) -> None:
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        target = binding.Target.from_default_triple().create_target_machine(
            cpu=binding.get_host_cpu_name(),
            features=binding.get_host_cpu_features().flatten(),
            opt=2 if optimize else 0,
            reloc="pic",
            codemodel="small",  # direct calls; the default makes every one indirect
            jit=True,
        )
        module.triple, module.data_layout = target.triple, str(target.target_data)
        parsed = binding.parse_assembly(f"{module}\n{WRITABLE_PAGE}")
        parsed.verify()
        passes = binding.create_new_module_pass_manager()
        passes.add_always_inliner_pass()
        for name in PASSES if optimize else PASSES[:1]:
            getattr(passes, f"add_{name}_pass")()
        passes.run(parsed, binding.create_pass_builder(target, binding.create_pipeline_tuning_options()))
        # llvmlite's memory manager maps all sections at once. LLVM's may put them beyond the small model's 2 GB.
        self._engine = binding.create_mcjit_compiler(parsed, target, use_lmm=True)
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address(entry_point)
