# launch.py ends the scheduler and the workers when the run has finished, or has been absent for an hour.
# An evicted pod does not count towards a backoffLimit.
apiVersion: batch/v1
kind: Job
metadata:
  name: lakeshore-run
spec:
  backoffLimit: 4  # each attempt goes on where the last stopped
  podFailurePolicy:
    rules:
      - {action: Ignore, onPodConditions: [{type: DisruptionTarget, status: "True"}]}
      - {action: FailJob, onExitCodes: {operator: In, values: [3]}}  # finished without some of its input
  template:
    metadata:
      labels: {app.kubernetes.io/name: lakeshore, app.kubernetes.io/component: run}
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: run
          image: lakeshore
          args: [python, /opt/lakeshore/launch.py, run, $(CATALOG)]
          envFrom:
            - configMapRef: {name: lakeshore-settings}
            - secretRef: {name: lakeshore-store, optional: true}
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: launch, mountPath: /opt/lakeshore, readOnly: true}
            - {name: tls, mountPath: /etc/dask, readOnly: true}
            - {name: catalog, mountPath: /etc/lakeshore, readOnly: true}
      volumes:
        - {name: launch, configMap: {name: lakeshore-launch}}
        - {name: tls, secret: {secretName: lakeshore-tls, optional: true}}
        - {name: catalog, configMap: {name: lakeshore-catalog}}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: lakeshore-scheduler
spec:
  backoffLimit: 4
  podFailurePolicy:
    rules:
      - {action: Ignore, onPodConditions: [{type: DisruptionTarget, status: "True"}]}
  template:
    metadata:
      labels: {app.kubernetes.io/name: lakeshore, app.kubernetes.io/component: scheduler}
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: scheduler
          image: lakeshore
          args: [python, /opt/lakeshore/launch.py, scheduler]
          env:
            - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
          envFrom:
            - configMapRef: {name: lakeshore-settings}
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: launch, mountPath: /opt/lakeshore, readOnly: true}
            - {name: tls, mountPath: /etc/dask, readOnly: true}
      volumes:
        - {name: launch, configMap: {name: lakeshore-launch}}
        - {name: tls, secret: {secretName: lakeshore-tls, optional: true}}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: lakeshore-worker
spec:
  parallelism: 8
  backoffLimit: 100  # for all workers together, so keep it well above their number
  podFailurePolicy:
    rules:
      - {action: Ignore, onPodConditions: [{type: DisruptionTarget, status: "True"}]}
  template:
    metadata:
      labels: {app.kubernetes.io/name: lakeshore, app.kubernetes.io/component: worker}
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: worker
          image: lakeshore
          args: [python, /opt/lakeshore/launch.py, worker]
          env:
            - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
          envFrom:
            - configMapRef: {name: lakeshore-settings}
            - secretRef: {name: lakeshore-store, optional: true}
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: launch, mountPath: /opt/lakeshore, readOnly: true}
            - {name: tls, mountPath: /etc/dask, readOnly: true}
      volumes:
        - {name: launch, configMap: {name: lakeshore-launch}}
        - {name: tls, secret: {secretName: lakeshore-tls, optional: true}}
---
apiVersion: v1
kind: Service
metadata:
  name: lakeshore-scheduler
spec:
  selector: {app.kubernetes.io/name: lakeshore, app.kubernetes.io/component: scheduler}
  ports:
    - {name: tcp-comm, port: 8786, protocol: TCP}
