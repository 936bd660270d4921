;; A relay with holes, each a comment in capitals, that `Specimen` fills with a misdeed.
;;
;; Memory:   0  return area         64  state: edges, input, safe, events (four bytes each)
;;         128  "out", "count"     256  the specimen's text
;;        1024  the description    65536  what the host allocates
(module
  (import "imc:component/outputs@1.0.0" "set" (func $set (param i32 i32 i32 i64 i32)))
  (;IMPORTS;)
  (memory (export "memory") 16)
  (global $free (mut i32) (i32.const 65536))
  (global $counting (mut i32) (i32.const 0))
  (global $state_length (mut i32) (i32.const 16))
  (global $unsaved (mut i32) (i32.const 0))
  (data (i32.const 128) "outcount")
  (data (i32.const 256) "(;TEXT;)")
  (data (i32.const 1024) "(;DESCRIPTION;)")

  (func (export "cabi_realloc") (param i32 i32 i32) (param $size i32) (result i32)
    (global.get $free)
    (global.set $free (i32.and (i32.add (i32.add (global.get $free) (local.get $size)) (i32.const 7)) (i32.const -8))))

  (func $return (param $first i32) (param $second i32) (result i32)
    (i32.store (i32.const 0) (local.get $first))
    (i32.store (i32.const 4) (local.get $second))
    (i32.const 0))

  (func $increment (param $at i32)
    (i32.store (local.get $at) (i32.add (i32.load (local.get $at)) (i32.const 1))))

  (func $set_out (param $on i32)
    (call $set (i32.const 128) (i32.const 3) (i32.const 0) (i64.extend_i32_u (local.get $on)) (i32.const 0)))

  (func $set_count (param $count i64)
    (if (global.get $counting)
      (then (call $set (i32.const 131) (i32.const 5) (i32.const 1) (local.get $count) (i32.const 0)))))

  (func $drive
    (if (i32.load (i32.const 72))
      (then
        (call $set_out (i32.load (i32.const 68)))
        (call $set_count (i64.load32_u (i32.const 64))))))

  (func $event
    (;EVENT;))

  (func $rose
    (;ROSE;))

  (func (export "imc:component/lifecycle@1.0.0#describe") (result i32)
    (call $return (i32.const 1024) (i32.const (;DESCRIPTION_LENGTH;))))

  (func (export "imc:component/lifecycle@1.0.0#init")
    (param i32 i32 i32 i32 i32 i32 i32 i32 i32 i32) (param $signals i32) (result i32)
    (global.set $counting (i32.eq (local.get $signals) (i32.const 3)))
    (;INIT;)
    (call $return (i32.const 0) (i32.const 0)))

  (func (export "imc:component/lifecycle@1.0.0#restore")
    (param i32 i32) (param $state i32) (param $length i32) (result i32)
    (;RESTORE;)
    (if (i32.eq (local.get $length) (i32.const 16))
      (then (memory.copy (i32.const 64) (local.get $state) (i32.const 16))))
    (call $return (i32.const 0) (i32.const 0)))

  (func (export "imc:component/lifecycle@1.0.0#save") (result i32)
    (global.set $free (i32.const 65536))
    (call $return (i32.const 64) (global.get $state_length)))

  (func (export "imc:component/lifecycle@1.0.0#busy") (result i32)
    (i32.const 0))

  (func (export "imc:component/lifecycle@1.0.0#started") (param i32)
    (call $event))

  (func (export "imc:component/safety@1.0.0#became-unsafe") (param i32)
    (call $event)
    (i32.store (i32.const 72) (i32.const 0)))

  (func (export "imc:component/safety@1.0.0#became-safe")
    (call $event)
    (i32.store (i32.const 72) (i32.const 1))
    (call $drive))

  (func (export "imc:component/signals@1.0.0#changed") (param i32 i32 i32) (param $value i64) (param i32) (param $bad i32)
    (local $on i32) (local $rose i32)
    (call $event)
    (local.set $on (i32.and (i32.wrap_i64 (local.get $value)) (i32.eqz (local.get $bad))))
    (local.set $rose (i32.gt_u (local.get $on) (i32.load (i32.const 68))))
    (i32.store (i32.const 68) (local.get $on))
    (if (local.get $rose) (then (call $increment (i32.const 64))))
    (call $drive)
    (if (local.get $rose) (then (call $rose))))

  ;; Exported from the component only by the specimen that leaves requests unanswered.
  (func (export "imc:component/scheduling@1.0.0#request") (param i32 i32 i32 i32 i32 i32 i32 i32 i32))
  (func (export "imc:component/scheduling@1.0.0#report") (param i32 i32 i32 i32 i32 i64 i64 i32 i32))
  (func (export "imc:component/scheduling@1.0.0#release") (param i32 i32 i32 i32)))
